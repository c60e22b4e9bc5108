// Wins back the room behind write pointers.
import { orDamage } from '../../base/errors.js';
import { type Chunk, GroupFlag } from '../../format/chunk-items.js';
import { hasLog } from '../../log/log-trees.js';
import { beginTransaction } from '../../session/open.js';
import { halfDoneWork, relocateGroups } from '../../relocation/relocate.js';
import { tryToCommit } from '../../relocation/try-to-commit.js';
import { chunkTypeFor } from '../../alloc/chunks.js';
import { COMMIT_BLOCKS, roomToMove } from '../../alloc/reserve.js';
import { strayZones } from '../../alloc/zoned/free-zones.js';
import { Transaction } from '../../transaction/transaction.js';
import type { Forest } from '../../tree/forest.js';
import { isZoned, requireZoned } from '../../volume/group-zones.js';
import { withGuessedZones } from './guess.js';
import { type GroupUsage, usageReader } from '../../relocation/zone-usage.js';

/** That of Linux. */
export const DEFAULT_THRESHOLD = 75;
/** Lower, since the alternative is to get stuck. */
const RESCUE_THRESHOLD = 15;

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
function measured(forest: Forest, chunks: Iterable<Chunk>): ReclaimedGroup[] {
  const usageOf = usageReader(forest);
  return Array.from(chunks, (chunk) => ({ chunk, ...usageOf(chunk) })).sort((left, right) => left.used - right.used);
}

function chooseGroups(forest: Forest, threshold: number): ReclaimedGroup[] {
  return measured(forest, forest.volume.chunks).filter(
    ({ used, dead, capacity }) => dead > 0 && (used === 0 || dead * 100 >= threshold * capacity),
  );
}

/** Each batch is one commit, and needs one new group at most. Moving trees takes room of its own, so they go alone. */
function inBatches(groups: readonly ReclaimedGroup[]): ReclaimedGroup[][] {
  const batches: ReclaimedGroup[][] = [];
  let room = 0;
  for (const group of groups) {
    const isData = (group.chunk.type & GroupFlag.DATA) !== 0;
    if (group.used > room || !isData) {
      batches.push([]);
      room = group.capacity;
    }
    batches[batches.length - 1].push(group);
    room = isData ? room - group.used : 0;
  }
  return batches;
}

/** A commit leaves dead tree blocks behind, so the groups are chosen once, and nothing is moved into one of them. */
function tryMoveOut(forest: Forest, batch: readonly ReclaimedGroup[], waiting: readonly ReclaimedGroup[]): boolean {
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
  const done = new Set(chosen.filter(({ used }) => used === 0));
  if (done.size + stray > 0) {
    const transaction = new Transaction(forest);
    transaction.allocator.unlockReserve();
    transaction.allocator.releaseEmptyGroups();
    transaction.commit();
  }
  const waiting = (): ReclaimedGroup[] => chosen.filter((group) => !done.has(group));
  // One kind may find room only after another has made it.
  for (let before = -1; done.size > before;) {
    before = done.size;
    for (const kind of [GroupFlag.DATA, GroupFlag.METADATA, GroupFlag.SYSTEM]) {
      const ofKind = (): ReclaimedGroup[] => waiting().filter(({ chunk }) => chunk.type & kind);
      for (const batch of inBatches(ofKind())) {
        volume.observer.progress('Reclaiming block groups', done.size, chosen.length);
        if (!tryMoveOut(forest, batch, ofKind())) break;
        for (const group of batch) done.add(group);
      }
    }
  }
  return { groups: [...done], stuck: waiting(), strayZones: stray };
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
