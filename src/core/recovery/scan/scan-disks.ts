// Reads whole disks once, on all cores, for the blocks of any btrfs.
import { MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import { WorkerPool } from '../../base/workers/worker-pool.js';
import { placeIn } from '../../device/containers/find-partition.js';
import { SliceDevice } from '../../device/containers/slice-device.js';
import type { Device } from '../../device/device.js';
import type { ImageSource } from '../../device/open-devices.js';
import { type Finds, WINDOW, windowsOf } from './find-blocks.js';
import { job, scannerOf, type ScanTask } from './scan-job.js';

/** What was found in a part of a disk. */
export interface ScanRecord extends ScanTask, Finds {}

export interface DiskScanOptions {
  readonly threads?: number;
  /** What an earlier run has done. */
  readonly done?: readonly ScanRecord[];
  onRecord?(record: ScanRecord): void;
}

/** An interruption costs no more than this. */
const RECORD_SPAN = 256 * MIB;

/** All of each disk, but of the first only the place that the user has named. */
export function rangesToScan(source: ImageSource, disks: readonly Device[]): ScanTask[] {
  return disks.map((whole, disk) => {
    const part = disk === 0 ? placeIn(whole, source, false) : whole;
    const start = part instanceof SliceDevice ? part.start : 0;
    return { disk, start, end: whole.metadump ? start : start + part.size };
  });
}

export function rangesLeft(wanted: readonly ScanTask[], done: readonly ScanRecord[]): ScanTask[] {
  return wanted.flatMap(({ disk, start, end }) => {
    const covered = new RangeSet(done.filter((record) => record.disk === disk));
    return Array.from(covered.gaps(start, end), (gap) => ({ disk, ...gap }));
  });
}

export function scanDisks(
  source: ImageSource,
  disks: readonly Device[],
  observer: Observer,
  { threads, done = [], onRecord }: DiskScanOptions = {},
): ScanRecord[] {
  const records = [...done];
  const left = rangesLeft(rangesToScan(source, disks), done);
  const total = left.reduce((sum, { start, end }) => sum + end - start, 0);
  const pool = new WorkerPool(job, { ...source, recovery: undefined }, { threads, local: scannerOf(disks) });
  let scanned = 0;
  try {
    for (const { disk, start, end } of left) {
      for (let at = start; at < end; at += RECORD_SPAN) {
        const record: ScanRecord = {
          disk,
          start: at,
          end: Math.min(at + RECORD_SPAN, end),
          blocks: [],
          superblocks: [],
        };
        for (const finds of pool.map(Array.from(windowsOf(record), (window) => ({ disk, ...window })))) {
          record.blocks.push(...finds.blocks);
          record.superblocks.push(...finds.superblocks);
          observer.progress('Scanning', Math.min((scanned += WINDOW), total), total, 'bytes');
        }
        records.push(record);
        onRecord?.(record);
      }
    }
  } finally {
    pool.close();
  }
  return records;
}
