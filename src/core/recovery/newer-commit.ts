// When a drive drops the writes of its superblocks, the last commits are on the disk and nothing names them.
import { DamageError, orDamage } from '../base/errors.js';
import { isFileTreeId, TreeId } from '../format/key.js';
import { type Superblock, systemChunksOf } from '../format/superblock.js';
import type { TreeBlock } from '../format/tree-block.js';
import { Volume } from '../volume/volume.js';
import { BlockReader } from '../tree/block-reader.js';
import { Forest } from '../tree/forest.js';
import { mapChunks } from '../tree/map-chunks.js';
import { bestCandidate, forestUnder, type RootCandidate, scannedRoots } from './root-candidates.js';

/** The same devices, with only the system chunks mapped. */
function bareCopyOf({ superblock, members, observer }: Volume, changes: Partial<Superblock> = {}): Volume {
  const volume = new Volume({ ...superblock, ...changes }, members, observer);
  for (const chunk of systemChunksOf(superblock)) volume.chunks.set(chunk);
  return volume;
}

/** The same devices under the newest chunk tree up to a generation, if that is newer than the superblock's. */
export function underNewerChunkTree(volume: Volume, limit = Infinity): Volume | undefined {
  const roots = orDamage(() => scannedRoots(new BlockReader(bareCopyOf(volume)), TreeId.CHUNK));
  for (const { address, generation, level } of roots instanceof DamageError ? [] : roots) {
    if (generation > limit || generation <= volume.superblock.chunkRootGeneration) continue;
    const newer = bareCopyOf(volume, { chunkRoot: address, chunkRootGeneration: generation, chunkRootLevel: level });
    if (!orDamage(() => mapChunks(new Forest(newer))) && newer.chunks.find(address)) return newer;
  }
  return undefined;
}

/** Whether every block that the commit wrote to its file trees arrived. */
function isWhole(blocks: BlockReader, candidate: RootCandidate): boolean {
  const forest = forestUnder(blocks, candidate);
  const isOfCommit = ({ generation }: TreeBlock): boolean => generation === candidate.generation;
  return !orDamage(() => {
    for (const { key, item } of forest.roots())
      if (isFileTreeId(key.objectid) && item.refs > 0)
        Array.from(forest.tree(key.objectid).walk(isOfCommit), isOfCommit);
  });
}

/**
 * The newest usable root tree that is newer than the superblocks. The very next generation may be a commit that never
 * finished, so it counts only if it is whole and the last one `hasLoss`.
 */
export function findNewerCommit({ volume, blocks: own }: Forest, hasLoss: boolean): RootCandidate | undefined {
  const last = Math.max(...Array.from(volume.members.values(), ({ superblock }) => superblock.generation));
  const newer = underNewerChunkTree(volume);
  const blocks = newer ? new BlockReader(newer) : own;
  const candidates = scannedRoots(blocks).filter(({ generation }) => generation > last);
  const best = bestCandidate(blocks, candidates);
  // A commit starts only when the one before it has finished.
  const isFinished = candidates.some(({ generation }) => generation > last + 1);
  return best && (isFinished || (hasLoss && isWhole(blocks, best))) ? best : undefined;
}
