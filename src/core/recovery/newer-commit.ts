// When a drive drops the writes of its superblocks, the last commits are on the disk and nothing names them.
import { DamageError, orDamage, unlessDamaged } from '../base/errors.js';
import { isFileTreeId, TreeId } from '../format/key.js';
import type { Superblock } from '../format/superblock.js';
import { BlockHeader, type BlockPointer, type TreeBlock } from '../format/tree-block.js';
import { BlockReader } from '../tree/block-reader.js';
import { Forest, rootTreePointer } from '../tree/forest.js';
import { bareVolume, mapChunks } from '../tree/map-chunks.js';
import { readSuperblockCopy, superblockStoreOf } from '../volume/superblock-store.js';
import { Volume } from '../volume/volume.js';
import { bestCandidate, forestUnder, scannedRoots } from './root-candidates.js';
import type { BlockIndex } from './scan/block-index.js';
import { scanChunks, ScannedBlockReader } from './scan/scan-volume.js';
import { lastCommitIn } from './scan/stand-in.js';

/** The same devices under the newest chunk tree up to a generation, if that is newer than the superblock's. */
export function underNewerChunkTree(volume: Volume, limit = Infinity): Volume | undefined {
  const bare = (changes = {}): Volume =>
    bareVolume({ ...volume.superblock, ...changes }, volume.members, volume.observer);
  const roots = orDamage(() => scannedRoots(new BlockReader(bare()), TreeId.CHUNK));
  for (const { address, generation, level } of roots instanceof DamageError ? [] : roots) {
    if (generation > limit || generation <= volume.superblock.chunkRootGeneration) continue;
    const newer = bare({ chunkRoot: address, chunkRootGeneration: generation, chunkRootLevel: level });
    if (!orDamage(() => mapChunks(new Forest(newer))) && newer.chunks.find(address)) return newer;
  }
  return undefined;
}

/** Superblocks are written last, so a commit that any copy names is whole. Only the end of a log writes the first last. */
export function hasNewerSuperblock({ members, superblock: chosen }: Volume): boolean {
  const last = lastGeneration(members);
  const isNewer = (found: Superblock | DamageError): boolean =>
    !(found instanceof DamageError) && found.fsid === chosen.fsid && found.generation > last + (chosen.logRoot ? 1 : 0);
  return [...members.values()].some(({ device }) =>
    Array.from({ length: superblockStoreOf(device).copyCount(device.size) }, (_, copy) =>
      readSuperblockCopy(device, copy),
    ).some(isNewer),
  );
}

function lastGeneration(members: Volume['members']): number {
  return Math.max(...Array.from(members.values(), ({ superblock }) => superblock.generation));
}

/** Whether every block that the commit wrote to its file trees arrived. */
function isWhole(blocks: BlockReader, generation: number): boolean {
  const candidate = bestCandidate(
    blocks,
    scannedRoots(blocks).filter((root) => root.generation === generation),
  );
  if (!candidate) return false;
  const forest = forestUnder(blocks, candidate);
  const isOfCommit = (block: TreeBlock): boolean => block.generation === generation;
  return !orDamage(() => {
    for (const { key, item } of forest.roots())
      if (isFileTreeId(key.objectid) && item.refs > 0)
        Array.from(forest.tree(key.objectid).walk(isOfCommit), isOfCommit);
  });
}

/** mkfs can be given the UUID of the file system that it replaces, but each makes its own for the chunk tree. */
function isOfEarlierFormat(volume: Volume, index: BlockIndex): boolean {
  const blocks = new ScannedBlockReader(volume, index);
  const uuidAt = (pointer: BlockPointer | undefined): string | undefined =>
    pointer && unlessDamaged(() => BlockHeader.get.chunkTreeUuid(blocks.read(TreeId.ROOT, pointer).bytes, 0));
  const [newest] = index.ofTree(TreeId.ROOT);
  const [{ superblock }] = volume.members.values();
  const [own, found] = [uuidAt(rootTreePointer(superblock)), uuidAt(newest)];
  return own !== undefined && found !== undefined && own !== found;
}

/**
 * A superblock for the last commit on the disk, if that is newer than the real ones. It names no root tree, which may be
 * damaged. The very next generation may never have finished, so it counts only if it is whole and the last one `hasLoss`.
 */
export function findNewerCommit(volume: Volume, hasLoss: () => boolean): Superblock | undefined {
  const last = lastGeneration(volume.members);
  const wider = underNewerChunkTree(volume) ?? volume;
  const index = scanChunks(wider);
  const generation = lastCommitIn(index);
  if (generation <= last || isOfEarlierFormat(wider, index)) return undefined;
  // A commit starts only when the one before it has finished.
  const isFinished = index.newest > last + 1 || hasNewerSuperblock(volume);
  if (!isFinished && !(isWhole(new BlockReader(wider), generation) && hasLoss())) return undefined;
  const { superblock } = wider;
  const hasLastChunks = index.newestOf(TreeId.CHUNK) <= superblock.chunkRootGeneration;
  const chunkRoot = hasLastChunks ? superblock.chunkRoot : 0;
  return { ...superblock, generation, chunkRoot, root: 0, logRoot: 0, logRootLevel: 0 };
}
