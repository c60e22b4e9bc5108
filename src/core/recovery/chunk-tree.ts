// Rebuilds a lost chunk tree.
import { DamageError, orDamage } from '../base/errors.js';
import { deviceExtentLength, DevItem, encodeChunk } from '../format/chunk-items.js';
import { ItemType, key, ObjectId, TreeId } from '../format/key.js';
import type { BlockPointer } from '../format/tree-block.js';
import type { BlockReader } from '../tree/block-reader.js';
import { Forest } from '../tree/forest.js';
import { rebuildRootTree } from './rebuild-root-tree.js';
import { forestUnder, recordedRoots, type RootCandidate, scannedRoots } from './root-candidates.js';
import { scanDevices, ScannedBlockReader } from './scan.js';
import { ChunkRemains } from './chunk-remains.js';
import { type DerivedChunks, deriveChunks } from './derive-chunks.js';

const MAX_ROOTS_TRIED = 16;

function deriveFromAny(
  blocks: BlockReader,
  roots: readonly RootCandidate[],
  remains: ChunkRemains,
): DerivedChunks | undefined {
  for (const root of roots.slice(0, MAX_ROOTS_TRIED)) {
    const derived = orDamage(() => deriveChunks(forestUnder(blocks, root), root.generation, remains));
    if (!(derived instanceof DamageError)) return derived;
  }
  return undefined;
}

function deriveByScan(remains: ChunkRemains): DerivedChunks | undefined {
  const { volume } = remains;
  const blocks = new ScannedBlockReader(volume);
  const { generation } = volume.superblock;
  for (const scanned of scanDevices(blocks)) {
    if (scanned.owner === TreeId.CHUNK && scanned.level === 0 && scanned.generation <= generation)
      remains.addTree(blocks, scanned);
  }
  const roots = [...recordedRoots(volume.superblock), ...scannedRoots(blocks)];
  const committed = roots.filter((root) => root.generation <= generation);
  const derived = deriveFromAny(blocks, committed, remains);
  if (derived) return derived;
  const forest = new Forest(volume, blocks);
  const rebuilt = rebuildRootTree(forest) ? orDamage(() => deriveChunks(forest, generation, remains)) : undefined;
  return rebuilt instanceof DamageError ? undefined : rebuilt;
}

function fillChunkTree(forest: Forest, remains: ChunkRemains): void {
  const { chunks, members, sectorSize } = forest.volume;
  const tree = forest.createTree(TreeId.CHUNK);
  const used = new Map([...members.keys()].map((devid) => [devid, 0]));
  for (const chunk of chunks) {
    tree.put(key(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM, chunk.start), encodeChunk(chunk, sectorSize));
    for (const { devid } of chunk.stripes) used.set(devid, (used.get(devid) ?? 0) + deviceExtentLength(chunk));
  }
  for (const [devid, bytesUsed] of used)
    forest.putDevItem({ ...(remains.deviceItem(devid) ?? DevItem.create({ devid })), bytesUsed });
}

/**
 * Fills the volume's chunk map, and gives the forest a chunk tree of drafts. Older chunk trees only show the way to the
 * device tree, since they lack the newer chunks. The devices are scanned if they do not.
 */
export function recoverChunkTree(forest: Forest, lost: BlockPointer, loss: DamageError): void {
  const { volume, blocks } = forest;
  const { superblock } = volume;
  const remains = new ChunkRemains(volume);
  remains.addTree(blocks, lost);
  for (const backup of superblock.backups.toSorted(
    (left, right) => right.chunkRootGeneration - left.chunkRootGeneration,
  ))
    remains.addTree(blocks, { address: backup.chunkRoot, generation: backup.chunkRootGeneration });
  remains.mapProvisionally();
  const derived = deriveFromAny(blocks, recordedRoots(superblock).slice(0, 1), remains) ?? deriveByScan(remains);
  const isComplete = derived?.generation === superblock.generation;
  remains.chunks = [...(derived?.chunks ?? []), ...(isComplete ? [] : remains.chunks)];
  remains.mapProvisionally();
  if (!volume.chunks.find(superblock.root))
    throw new DamageError(loss.message, 'The chunks cannot be worked out from the other trees either.');
  fillChunkTree(forest, remains);
  volume.recovery.chunkTree = {
    replaced: lost,
    fault: loss.message,
    source: 'rebuilt',
    generation: derived?.generation ?? superblock.generation,
    isComplete,
    guessed: derived?.guessed ?? [],
  };
}
