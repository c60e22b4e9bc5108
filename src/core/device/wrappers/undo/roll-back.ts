// Runs the recorded command backwards, flushes included, so that each state on the way is one that it passed through.
import { closing } from '../../../base/closing.js';
import { alignDown, type Physical } from '../../../base/numbers.js';
import type { Observer } from '../../../base/observer.js';
import { RangeSet } from '../../../base/ranges.js';
import { SUPERBLOCK_SIZE } from '../../../format/superblock.js';
import type { Device } from '../../device.js';
import { FileDevice } from '../../files/file-device.js';
import { type ImageSource, withDisks } from '../../open-devices.js';
import { readReportBytes, removeReport, writeReportBytes } from '../../zoned/report-file.js';
import { MemoryDevice } from '../memory-device.js';
import { contentsOf, type Overwrite, SECTOR, sectorOf } from './payloads.js';
import { RecordKind, UndoReader } from './undo-file.js';
import { overwriteOf, planUndo } from './verify.js';

export interface UndoResult {
  /** False if the disks were as before the command already. */
  readonly hasChanged: boolean;
  readonly restoredBytes: number;
}

/** One disk on its way back. A zoned image has its report beside the path that is the device's name. */
class Rollback {
  hasChanged = false;
  restoredBytes = 0;
  /** As it was while the writes that come next were made. */
  private report: Buffer | undefined;
  private isFlushed = true;

  constructor(
    private readonly device: Device,
    private readonly dryRun: boolean,
  ) {}

  /** Leaves alone each sector that the write never reached, or that an earlier undo has been at. */
  revertWrite(offset: Physical, { old, isFresh }: Overwrite): void {
    const { device } = this;
    const now = contentsOf(device, offset, old.length);
    const written = new RangeSet();
    for (let index = 0; index < old.length / SECTOR; index++) {
      const sector = sectorOf(now, index);
      if (!isFresh(index, sector) || sector.equals(sectorOf(old, index))) continue;
      sectorOf(old, index).copy(sector);
      this.restoredBytes += Math.min(SECTOR, device.size - offset - index * SECTOR);
      // A superblock goes back in one write, or a kill would tear it.
      const start = alignDown(index * SECTOR, SUPERBLOCK_SIZE);
      written.add(start, Math.min(start + SUPERBLOCK_SIZE, old.length, device.size - offset));
    }
    for (const { start, end } of written) {
      this.beforeChange();
      device.write(now.subarray(start, end), offset + start);
    }
  }

  revertResize(before: number, after: number): void {
    if (this.device.size !== after) return;
    this.beforeChange();
    this.device.resize?.(before);
    this.flush();
  }

  expectReport(report: Buffer): void {
    this.report = report;
  }

  restoreReport(report: Buffer): void {
    const { name } = this.device;
    this.report = undefined;
    if (report.equals(readReportBytes(name) ?? Buffer.alloc(0))) return;
    this.hasChanged = true;
    if (this.dryRun) return;
    if (report.length > 0) writeReportBytes(name, report);
    else removeReport(name);
  }

  flush(): void {
    if (!this.isFlushed) this.device.flush();
    this.isFlushed = true;
  }

  private beforeChange(): void {
    if (this.report) this.restoreReport(this.report);
    this.isFlushed = false;
    this.hasChanged = true;
  }
}

/** `devices` are whole files or drives. Nothing is written unless all of them match the undo file. */
export function rollBack(file: Device, devices: readonly Device[], observer: Observer, dryRun = false): UndoResult {
  const undo = new UndoReader(file);
  const { disks, steps } = planUndo(undo, devices, observer);
  const rollbacks = disks.map(({ device }) => new Rollback(dryRun ? MemoryDevice.over(device) : device, dryRun));
  steps.toReversed().forEach((position, done) => {
    observer.progress('Undoing', done, steps.length);
    const record = undo.at(position);
    const rollback = rollbacks[record.disk];
    if (record.kind === RecordKind.WRITE) return rollback.revertWrite(record.offset, overwriteOf(undo, record));
    for (const each of rollbacks) each.flush();
    if (record.kind === RecordKind.RESIZE) rollback.revertResize(record.offset, record.length);
    else rollback.expectReport(record.payload);
  });
  rollbacks.forEach((rollback, index) => {
    rollback.flush();
    rollback.restoreReport(disks[index].report);
  });
  return {
    hasChanged: rollbacks.some(({ hasChanged }) => hasChanged),
    restoredBytes: rollbacks.reduce((sum, { restoredBytes }) => sum + restoredBytes, 0),
  };
}

/** Gives the disks of `source` the bytes back that they had before the undo file at `path` was begun. */
export function undoChanges(path: string, source: ImageSource, observer: Observer, dryRun = false): UndoResult {
  const file = FileDevice.open(path);
  const undo = (disks: Device[]): UndoResult => {
    const result = rollBack(file, disks, observer, dryRun);
    for (const disk of disks) disk.close();
    return result;
  };
  return closing([file], () => withDisks(source, { writable: !dryRun, observer }, undo));
}
