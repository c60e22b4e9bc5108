// Reads whole disks once, on all cores, for the blocks of any btrfs.
import { closing } from '../../base/closing.js';
import { MIB } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import { WorkerPool } from '../../base/workers/worker-pool.js';
import { placeIn } from '../../device/containers/find-partition.js';
import { SliceDevice } from '../../device/containers/slice-device.js';
import type { Device } from '../../device/device.js';
import type { ImageSource } from '../../device/open-devices.js';
import { type Finds, windowsOf } from './find-blocks.js';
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
  function* windows(): Generator<ScanTask> {
    for (const range of left) for (const window of windowsOf(range)) yield { disk: range.disk, ...window };
  }
  let [scanned, record] = [0, undefined as ScanRecord | undefined];
  return closing([pool], () => {
    for (const [window, finds] of pool.withTasks(windows())) {
      const { blocks = [], superblocks = [], start = window.start } = record ?? {};
      blocks.push(...finds.blocks);
      superblocks.push(...finds.superblocks);
      record = { ...window, start, blocks, superblocks };
      observer.progress('Scanning', (scanned += window.end - window.start), total, 'bytes');
      const isLast = left.some(({ disk, end }) => disk === window.disk && end === window.end);
      if (!isLast && window.end - start < RECORD_SPAN) continue;
      records.push(record);
      onRecord?.(record);
      record = undefined;
    }
    return records;
  });
}
