// Wins back the room behind write pointers.
import { strayZones } from '../../alloc/zoned/free-zones.js';
import { GroupFlag } from '../../format/chunk-items.js';
import { hasLog } from '../../log/log-trees.js';
import { measured, type ReclaimedGroup, tryMoveOut } from '../../relocation/reclaim-groups.js';
import { beginTransaction } from '../../session/open.js';
import { Transaction } from '../../transaction/transaction.js';
import type { Forest } from '../../tree/forest.js';
import { requireZoned } from '../../volume/group-zones.js';
import { withGuessedZones } from './guess.js';

/** That of Linux. */
export const DEFAULT_THRESHOLD = 75;
export interface ReclaimResult {
  readonly groups: readonly ReclaimedGroup[];
  /** Groups that qualified, but whose contents found no room elsewhere. */
  readonly stuck: readonly ReclaimedGroup[];
  /** Zones that were written without a commit. */
  readonly strayZones: number;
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

/**
 * Resets the zones in which nothing lives, and empties those of which at least `threshold` percent of the capacity is
 * dead. Zones that are only guessed cannot be written even in a dry run, so there it only chooses.
 */
export function reclaimZones(forest: Forest, { threshold = DEFAULT_THRESHOLD } = {}): ReclaimResult {
  const { volume } = forest;
  requireZoned(volume);
  const stray = strayZones(forest).length;
  if (hasLog(forest)) beginTransaction(forest).commit();
  const guessed = withGuessedZones(forest);
  const chosen = chooseGroups(guessed, threshold);
  if (guessed !== forest) return { groups: chosen, stuck: [], strayZones: stray };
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
