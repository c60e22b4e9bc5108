// Wins back the room behind write pointers.
import { isOutOfRoom } from '../base/errors.js';
import type { Chunk } from '../format/chunk-items.js';
import { hasLog } from '../log/log-trees.js';
import { beginTransaction } from '../log/open.js';
import { relocateGroups } from '../relocation/relocate.js';
import { strayZones } from '../space/zoned/free-zones.js';
import { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { requireZoned } from '../volume/group-zones.js';
import { withGuessedZones } from './guess.js';
import { Reach } from './reach.js';
import { type GroupUsage, groupUsage } from './usage.js';

/** That of Linux. */
export const DEFAULT_THRESHOLD = 75;

export interface ReclaimedGroup extends GroupUsage {
  readonly chunk: Chunk;
}

export interface ReclaimResult {
  readonly groups: readonly ReclaimedGroup[];
  /** Groups that qualified, but whose contents found no room elsewhere. */
  readonly stuck: readonly ReclaimedGroup[];
  /** Zones that were written without a commit. */
  readonly strayZones: number;
}

/** Those with the least to move come first, since each makes room for the next. */
function chooseGroups(forest: Forest, threshold: number): ReclaimedGroup[] {
  const reach = new Reach(forest);
  return Array.from(forest.volume.chunks, (chunk) => ({ chunk, ...groupUsage(forest, chunk, reach) }))
    .filter(({ used, dead, capacity }) => dead > 0 && (used === 0 || dead * 100 >= threshold * capacity))
    .sort((left, right) => left.used - right.used);
}

/** Each batch is one commit, and holds no more than fits into one zone. */
function inBatches(groups: readonly ReclaimedGroup[]): ReclaimedGroup[][] {
  const batches: ReclaimedGroup[][] = [];
  let room = 0;
  for (const group of groups) {
    if (group.used > room) {
      batches.push([]);
      room = group.capacity;
    }
    batches[batches.length - 1].push(group);
    room -= group.used;
  }
  return batches;
}

/** A commit leaves dead tree blocks behind, so the groups are chosen once, and nothing is moved into one of them. */
function moveOut(forest: Forest, batch: readonly ReclaimedGroup[], waiting: readonly ReclaimedGroup[]): void {
  const transaction = new Transaction(forest);
  transaction.allocator.unlockReserve();
  for (const { chunk } of waiting) transaction.allocator.avoid(chunk.start, chunk.start + chunk.length);
  // An earlier commit may have emptied a group, and run so short of room that it dropped it.
  relocateGroups(
    transaction,
    batch.map(({ chunk }) => chunk).filter((chunk) => forest.volume.chunks.find(chunk.start) === chunk),
  );
  transaction.commit();
}

/**
 * Resets the zones in which nothing lives, and empties those of which at least `threshold` percent of the capacity is
 * dead. With `dryRun` it only chooses them, and the forest must have been opened for a dry run.
 */
export function reclaimZones(forest: Forest, { threshold = DEFAULT_THRESHOLD, dryRun = false } = {}): ReclaimResult {
  const { volume } = forest;
  requireZoned(volume);
  const stray = strayZones(forest).length;
  if (hasLog(forest)) beginTransaction(forest).commit();
  const chosen = chooseGroups(withGuessedZones(forest), threshold);
  if (dryRun) return { groups: chosen, stuck: [], strayZones: stray };
  let done = chosen.filter(({ used }) => used === 0).length;
  if (done + stray > 0) {
    const transaction = new Transaction(forest);
    transaction.allocator.unlockReserve();
    transaction.allocator.releaseEmptyGroups();
    transaction.commit();
  }
  for (const batch of inBatches(chosen.slice(done))) {
    volume.observer.progress('Reclaiming block groups', done, chosen.length);
    try {
      moveOut(forest, batch, chosen.slice(done));
    } catch (error) {
      if (isOutOfRoom(error)) break;
      throw error;
    }
    done += batch.length;
  }
  return { groups: chosen.slice(0, done), stuck: chosen.slice(done), strayZones: stray };
}
