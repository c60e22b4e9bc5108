import { orDamage, orError } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { InodeFlag } from '../format/inode-items.js';
import { ItemType, key } from '../format/key.js';
import { type FileExtent, sectorsOf } from '../fs/read/extent-map.js';
import { pathOf } from '../fs/read/paths.js';
import { Subvolume } from '../fs/read/subvolume.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { Transaction, type TransactionOptions } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { applyChecksums, applyInode } from './apply-inodes.js';
import { NameReplay } from './apply-names.js';
import { DamagedLogError, type LogFault } from './faults.js';
import { type Log, type LoggedInode, readLog, type SubvolumeLog } from './read-log.js';
import { NameRescue } from './rescue-names.js';
import { dropUnsoundData } from './verify-data.js';

/** The inodes of one subvolume that a replay may have changed, each with the extents that it got. */
export type Touched = Map<number, readonly FileExtent[]>;

export interface Replay {
  /** With all faults. What they concern was left out. */
  readonly log: Log;
  /** By subvolume. */
  readonly touched: Map<number, Touched>;
}

/** Applies all that is sound in the log to the forest, in memory. It needs no allocator, and writes nothing. */
export function replayLog(forest: Forest, { readData = true } = {}): Replay {
  const log = readLog(forest);
  dropUnsoundData(forest, log, readData);
  const touched = new Map(log.subvolumes.map((each) => [each.id, replaySubvolume(forest, each, log.faults)]));
  for (const fault of log.faults) {
    if (fault.subvolume !== undefined && fault.inode !== undefined)
      fault.path = pathOf(forest, fault.subvolume, fault.inode);
  }
  return { log, touched };
}

/** Throws unless the replay may be committed: it has no faults or, in a salvage, only those that it could step around. */
export function requireCommittable({ log: { faults } }: Replay, { salvage = false } = {}): void {
  if (faults.some(({ stage }) => !salvage || stage === 'apply')) throw new DamagedLogError(faults);
}

/** A transaction whose commit holds the replay, and which allocates over nothing that the log needs. */
export function transactionAfter(forest: Forest, { log }: Replay, options: TransactionOptions = {}): Transaction {
  for (const { start, end } of options.reserved ?? []) log.footprint.add(start, end);
  const transaction = new Transaction(forest, { ...options, reserved: log.footprint });
  for (const { inodes } of log.subvolumes) {
    for (const { extents } of inodes.values()) {
      for (const { kind, diskAddress, diskLength } of extents)
        if (kind === 'regular') transaction.watchData({ start: diskAddress, end: diskAddress + diskLength });
    }
  }
  if (forest.volume.chunks.stripeTree) transaction.mapLoggedData(writtenRanges(forest, log));
  return transaction;
}

/** A new extent was written whole, even if the log has only a part of it, unless it may have been preallocated. */
function writtenRanges(forest: Forest, log: Log): Range[] {
  const written = new Map<Logical, RangeSet>();
  for (const { item, extents } of log.subvolumes.flatMap(({ inodes }) => [...inodes.values()])) {
    for (const extent of extents.filter(({ kind }) => kind === 'regular' && item.links > 0)) {
      const { diskAddress, diskLength } = extent;
      const isWhole = !(item.flags & InodeFlag.PREALLOC) && !orDamage(() => new ExtentTree(forest).find(diskAddress));
      const { start, end } = isWhole
        ? { start: diskAddress, end: diskAddress + diskLength }
        : sectorsOf(extent, forest.volume.sectorSize);
      const ranges = written.get(diskAddress) ?? new RangeSet();
      ranges.add(start, end);
      written.set(diskAddress, ranges);
    }
  }
  return [...written.values()].flatMap((ranges) => [...ranges]);
}

function replaySubvolume(forest: Forest, log: SubvolumeLog, faults: LogFault[]): Touched {
  const subvolume = new Subvolume(forest, log.id);
  const names = new NameReplay(subvolume, log);
  const rescue = new NameRescue(subvolume, log, names, faults);
  const inodes = [...log.inodes.values()].filter(({ item }) => item.links > 0);
  const written: Touched = new Map();
  const attempt = (step: () => void, inode?: number): void => {
    const error = orError(() => void step());
    if (!error) return;
    const place = inode === undefined ? {} : { inode, key: key(inode, ItemType.INODE_ITEM) };
    const consequence = 'it may be shown as only partly replayed';
    faults.push({ stage: 'apply', subvolume: log.id, ...place, cause: error.message, consequence });
  };
  const forEachInode = (step: (inode: LoggedInode) => void): void => {
    for (const inode of inodes) attempt(() => step(inode), inode.number);
  };
  forEachInode((inode) => names.clearIfReused(inode));
  forEachInode((inode) => written.set(inode.number, applyInode(subvolume, inode)));
  attempt(() => applyChecksums(subvolume, log, [...written.values()].flat()));
  forEachInode((inode) => names.removeDeletedEntries(inode));
  forEachInode((inode) => names.addEntries(inode));
  forEachInode((inode) => names.applyRefs(inode));
  attempt(() => {
    rescue.keepDisputedNames();
    rescue.breakCycles();
    names.countLinks((inode) => rescue.keepIfInDoubt(inode));
  });
  return new Map([...names.touched].map((inode) => [inode, written.get(inode) ?? []]));
}
