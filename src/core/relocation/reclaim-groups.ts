// Empties zoned block groups in which much is dead.
import { chunkTypeFor } from '../alloc/chunks.js';
import { COMMIT_BLOCKS, roomToMove } from '../alloc/reserve.js';
import { orDamage } from '../base/errors.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { isZoned } from '../volume/group-zones.js';
import { halfDoneWork, relocateGroups } from './relocate.js';
import { tryToCommit } from './try-to-commit.js';
import { type GroupUsage, usageReader } from './zone-usage.js';

/** Lower, since the alternative is to get stuck. */
const RESCUE_THRESHOLD = 15;

export interface ReclaimedGroup extends GroupUsage {
  readonly chunk: Chunk;
}

/** Those with the least to move come first, since each makes room for the next. */
export function measured(forest: Forest, chunks: Iterable<Chunk>): ReclaimedGroup[] {
  const usageOf = usageReader(forest);
  return Array.from(chunks, (chunk) => ({ chunk, ...usageOf(chunk) })).sort((left, right) => left.used - right.used);
}

/** A commit leaves dead tree blocks behind, so the groups are chosen once, and nothing is moved into one of them. */
export function tryMoveOut(
  forest: Forest,
  batch: readonly ReclaimedGroup[],
  waiting: readonly ReclaimedGroup[],
): boolean {
  return tryToCommit(forest, (transaction) => {
    transaction.allocator.unlockReserve();
    for (const { chunk } of waiting) transaction.allocator.avoid(chunk.start, chunk.start + chunk.length);
    // An earlier commit may have emptied a group, and run so short of room that it dropped it.
    relocateGroups(
      transaction,
      batch.map(({ chunk }) => chunk).filter((chunk) => forest.volume.chunks.find(chunk.start) === chunk),
    );
  });
}

/** The group of trees with the least to move, if that is worth it and clearly fits into the others of its kind. */
function cheapestTreeGroup(forest: Forest, spare: number): ReclaimedGroup | undefined {
  const groups = measured(
    forest,
    [...forest.volume.chunks].filter(({ type }) => !(type & GroupFlag.DATA)),
  );
  const room = new Map([[chunkTypeFor(forest.volume, GroupFlag.METADATA), spare]]);
  for (const { chunk, free } of groups) room.set(chunk.type, (room.get(chunk.type) ?? 0) + free);
  return groups.find(
    ({ chunk, used, dead, free, capacity }) =>
      dead * 100 >= RESCUE_THRESHOLD * capacity && roomToMove(forest, used) <= (room.get(chunk.type) ?? 0) - free,
  );
}

/**
 * For after a commit. Each leaves dead tree blocks among a few live ones, and once no zone is left for more, not even
 * a reclaim can commit. So this reclaims in time, as Linux does in the background.
 */
export function keepRoomForTrees(forest: Forest): void {
  if (!isZoned(forest.volume)) return;
  // The caller's commit stands, whatever damage lies in the groups that are to move.
  const damage = orDamage(() => reclaimForTrees(forest));
  if (damage) forest.volume.observer.warn(`no room for metadata could be reclaimed: ${damage.message}`);
}

function reclaimForTrees(forest: Forest): void {
  // Each move leaves dead blocks of its own, so it could go on for ever.
  const rounds = [...forest.volume.chunks].filter(({ type }) => !(type & GroupFlag.DATA)).length;
  for (let round = 0; round < rounds; round++) {
    const { allocator, treeRoom } = new Transaction(forest);
    const spare = allocator.unallocatedForTrees(1);
    // Once a commit has begun the spare group, a nearly full one no longer fits into it.
    const nextCommit = 2 * COMMIT_BLOCKS * forest.volume.nodeSize;
    if (!allocator.isShortForTrees() && treeRoom.canWrite(spare + nextCommit)) return;
    const group = cheapestTreeGroup(forest, spare);
    if (!group || halfDoneWork(forest) || !tryMoveOut(forest, [group], [])) return;
  }
}
