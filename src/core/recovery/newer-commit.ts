// When a drive drops the writes of its superblocks, the last commits are on the disk and nothing names them.
import { DamageError, orDamage } from '../base/errors.js';
import { isFileTreeId, TreeId } from '../format/key.js';
import type { Superblock } from '../format/superblock.js';
import type { TreeBlock } from '../format/tree-block.js';
import { BlockReader } from '../tree/block-reader.js';
import { Forest } from '../tree/forest.js';
import { bareVolume, mapChunks } from '../tree/map-chunks.js';
import { readSuperblockCopy, superblockStoreOf } from '../volume/superblock-store.js';
import { Volume } from '../volume/volume.js';
import { bestCandidate, forestUnder, type RootCandidate, scannedRoots } from './root-candidates.js';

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
  const last = lastGeneration(volume.members);
  const newer = underNewerChunkTree(volume);
  const blocks = newer ? new BlockReader(newer) : own;
  const candidates = scannedRoots(blocks).filter(({ generation }) => generation > last);
  const best = bestCandidate(blocks, candidates);
  if (!best) return undefined;
  // A commit starts only when the one before it has finished.
  const isFinished = hasNewerSuperblock(volume) || candidates.some(({ generation }) => generation > last + 1);
  return isFinished || (hasLoss && isWhole(blocks, best)) ? best : undefined;
}
