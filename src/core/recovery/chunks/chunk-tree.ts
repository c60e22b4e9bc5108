// Rebuilds a lost chunk tree.
import { DamageError, orDamage, unlessDamaged } from '../../base/errors.js';
import { type Chunk, deviceExtentLength, DevItem, encodeChunk, GroupFlag } from '../../format/chunk-items.js';
import { Incompat } from '../../format/features.js';
import { ItemType, key, ObjectId, TreeId } from '../../format/key.js';
import type { BlockReader } from '../../tree/block-reader.js';
import { DATA_TREES } from '../../tree/data-trees.js';
import { chunkTreePointer, Forest } from '../../tree/forest.js';
import { mapAllChunks } from '../../tree/map-chunks.js';
import type { Volume } from '../../volume/volume.js';
import { itemsOfPiece, piecesOfGlobalTree, piecesOfTree, plantPieces } from '../choose-leaves.js';
import { forestUnder, recordedRoots } from '../root-candidates.js';
import { scanDevices, ScannedBlockReader } from '../scan/scan-volume.js';
import { ChunkRemains } from './chunk-remains.js';
import { deriveChunks, type DerivedChunks } from './derive-chunks.js';
import { mapByContents } from './map-by-contents.js';

/** Older chunk trees lack the newer chunks, but may show the way to the device tree of the last commit. */
function deriveWithoutScan(blocks: BlockReader, remains: ChunkRemains): DerivedChunks | undefined {
  const { superblock } = blocks.volume;
  const backups = superblock.backups.toSorted((left, right) => right.chunkRootGeneration - left.chunkRootGeneration);
  remains.addTree(blocks, chunkTreePointer(superblock));
  for (const backup of backups)
    remains.addTree(blocks, { address: backup.chunkRoot, generation: backup.chunkRootGeneration });
  remains.mapProvisionally();
  return unlessDamaged(() => deriveChunks(forestUnder(blocks, recordedRoots(superblock)[0]), remains));
}

/** Maps the chunks of the device tree, then those of the chunk tree, and last those that only their contents give away. */
function mapByScan(remains: ChunkRemains): DerivedChunks & { isComplete: boolean } {
  const { volume } = remains;
  const { generation } = volume.superblock;
  const blocks = new ScannedBlockReader(volume, scanDevices(volume));
  const { index } = blocks;
  const stated = remains.chunks.splice(0);
  for (const piece of piecesOfTree(blocks, TreeId.CHUNK, undefined, generation).pieces)
    remains.addItems(itemsOfPiece(blocks, piece));
  const listed = [...remains.chunks];
  remains.chunks.push(...stated);
  for (const leaf of index.ofTree(TreeId.CHUNK))
    if (leaf.level === 0 && leaf.generation <= generation) remains.addTree(blocks, leaf);
  const forest = new Forest(volume, blocks);
  const groupTree = index.newestOf(TreeId.BLOCK_GROUP) > 0 ? TreeId.BLOCK_GROUP : TreeId.EXTENT;
  const dataTrees = volume.has(Incompat.RAID_STRIPE_TREE) ? DATA_TREES : [TreeId.CSUM];
  const [isComplete] = [TreeId.DEV, groupTree, ...dataTrees].map((id) => {
    const { pieces, isExact } = piecesOfGlobalTree(blocks, id);
    plantPieces(forest, id, pieces);
    return isExact;
  });
  forest.createTree(TreeId.ROOT);
  const derived = unlessDamaged(() => deriveChunks(forest, remains, index));
  const { chunks = [], guessed = [] } = derived ?? {};
  const isListNewer = index.newestOf(TreeId.CHUNK) > index.newestOf(TreeId.DEV);
  remains.chunks = isComplete && derived ? chunks : isListNewer ? [...listed, ...chunks] : [...chunks, ...listed];
  remains.mapProvisionally();
  if (!isComplete || !derived) mapByContents(forest, index, remains);
  return { chunks, guessed, isComplete: isComplete && derived !== undefined };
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

/** What keeps the chunks from being mapped without a scan of the devices, if anything does. */
export function lossOfChunks(volume: Volume): DamageError | undefined {
  const forest = new Forest(volume);
  const loss = orDamage(() => mapAllChunks(forest));
  return loss && !deriveWithoutScan(forest.blocks, new ChunkRemains(volume)) ? loss : undefined;
}

/** Fills the volume's chunk map, and gives the forest a chunk tree of drafts. */
export function recoverChunkTree(forest: Forest, loss: DamageError): void {
  const { volume, blocks } = forest;
  const remains = new ChunkRemains(volume);
  const derived = deriveWithoutScan(blocks, remains);
  if (derived) {
    remains.chunks = derived.chunks;
    remains.mapProvisionally();
  }
  const { guessed, isComplete } = derived ? { ...derived, isComplete: true } : mapByScan(remains);
  if (volume.chunks.end === 0)
    throw new DamageError(loss.message, 'The chunks cannot be worked out from the other trees either.');
  fillChunkTree(forest, remains);
  const { superblock } = volume;
  volume.superblock = { ...superblock, incompat: Number(superblock.incompat) | featuresOfChunks(volume.chunks) };
  volume.recovery.chunkTree = {
    replaced: chunkTreePointer(superblock),
    fault: loss.message,
    source: 'rebuilt',
    generation: superblock.generation,
    isComplete,
    guessed,
  };
}

/** For a superblock that stands in, or is older than the chunks. */
function featuresOfChunks(chunks: Iterable<Chunk>): number {
  let features = 0;
  for (const { type, profile } of chunks) {
    if (type & GroupFlag.DATA && type & GroupFlag.METADATA) features |= Incompat.MIXED_GROUPS;
    if (profile.parity > 0) features |= Incompat.RAID56;
    if (profile.copies > 2) features |= Incompat.RAID1C34;
  }
  return features;
}
