import type { Range } from '../base/ranges.js';
import { pathOf } from '../fs/paths.js';
import { Subvolume } from '../fs/subvolume.js';
import type { Forest } from '../tree/forest.js';
import { Transaction, type TransactionOptions } from '../transaction/transaction.js';
import { applyInode } from './apply-inodes.js';
import { NameReplay } from './apply-names.js';
import { type Log, readLog, type SubvolumeLog } from './read-log.js';
import { dropUnsoundData } from './verify-data.js';

/** The inodes of one subvolume that a replay may have changed, each with the ranges that it wrote. */
export type Touched = Map<number, readonly Range[]>;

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
  const touched = new Map(
    log.subvolumes.map((subvolumeLog) => [subvolumeLog.id, replaySubvolume(forest, subvolumeLog)]),
  );
  for (const fault of log.faults) {
    if (fault.subvolume !== undefined && fault.inode !== undefined)
      fault.path ??= pathOf(forest, fault.subvolume, fault.inode);
  }
  return { log, touched };
}

/** A transaction whose commit holds the replay, and which allocates over nothing that the log needs. */
export function transactionAfter(forest: Forest, { log }: Replay, options: TransactionOptions = {}): Transaction {
  for (const { start, end } of options.reserved ?? []) log.footprint.add(start, end);
  const transaction = new Transaction(forest, { ...options, reserved: log.footprint });
  for (const { inodes } of log.subvolumes) {
    for (const { extents } of inodes.values()) {
      for (const { kind, diskAddress, diskLength } of extents)
        if (kind === 'regular') transaction.ledger.watchData(diskAddress, diskLength);
    }
  }
  return transaction;
}

function replaySubvolume(forest: Forest, log: SubvolumeLog): Touched {
  const subvolume = new Subvolume(forest, log.id);
  const names = new NameReplay(subvolume, log);
  const inodes = [...log.inodes.values()].filter(({ item }) => item.links > 0);
  const written: Touched = new Map();
  for (const inode of inodes) names.clearIfReused(inode);
  for (const inode of inodes) written.set(inode.number, applyInode(subvolume, log, inode));
  for (const inode of inodes) names.removeDeletedEntries(inode);
  for (const inode of inodes) names.addEntries(inode);
  for (const inode of inodes) names.applyRefs(inode);
  names.countLinks(() => {});
  return new Map([...names.touched].map((inode) => [inode, written.get(inode) ?? []]));
}
