import { orError } from '../../base/errors.js';
import { MIB, type Physical } from '../../base/numbers.js';
import { type Device, readBytes } from '../device.js';
import { writeReport } from './report-file.js';
import type { ZoneKeeper } from './zoned-device.js';
import type { Zone, ZoneReport } from './zones.js';

/** Makes a range read as zeros, and leaves the holes of a file as they are. */
export function erase(device: Device, start: Physical, end: Physical): void {
  if (start >= end || device.discard?.(start, end - start)) return;
  const zeros = Buffer.alloc(Math.min(MIB, end - start));
  for (let offset = start; offset < end; offset += MIB) {
    const piece = zeros.subarray(0, end - offset);
    if (!readBytes(device, offset, piece.length).equals(piece)) device.write(piece, offset);
  }
}

/**
 * Keeps an image's report on disk. It is saved after each flush, so no pointer in it runs ahead of the bytes, and after
 * a kill the image is as a drive after a power cut. Resets erase, as on a drive: an image
 * that loses its report is understood by that.
 */
export class ImageKeeper implements ZoneKeeper {
  private readonly saved: Zone[];
  /** By start: the zones that differ from the saved report. */
  private readonly changed = new Map<Physical, Zone>();
  /** Their bytes must stay until the saved report says that they are empty. */
  private readonly unerased = new Set<Physical>();

  constructor(
    private readonly image: Device,
    private readonly path: string,
    private readonly report: ZoneReport,
  ) {
    this.saved = [...report.zones];
  }

  append(zone: Zone, data: Uint8Array, offset: Physical): void {
    this.completeReset(zone);
    this.changed.set(zone.start, zone);
    this.image.write(data, offset);
  }

  reset(zone: Zone): void {
    this.changed.set(zone.start, zone);
    this.unerased.add(zone.start);
  }

  finish(zone: Zone): void {
    this.completeReset(zone);
    const { written } = this.changed.get(zone.start) ?? this.saved[this.indexOf(zone)];
    erase(this.image, zone.start + written, zone.start + zone.capacity);
    this.changed.set(zone.start, zone);
  }

  flush(): void {
    if (this.changed.size === 0) return;
    // Even if saving fails, the report may be in place, and `close` must then spare what it lists.
    const changed = [...this.changed.values()];
    this.changed.clear();
    for (const zone of changed) this.saved[this.indexOf(zone)] = zone;
    writeReport(this.path, { ...this.report, zones: this.saved });
    for (const { start, capacity } of changed)
      if (this.unerased.delete(start)) erase(this.image, start, start + capacity);
  }

  /** What was never flushed belongs to no commit. Taking it back leaves the image as a failed command found it. */
  close(): void {
    // The fault that kept it from being flushed is the one to report, and bytes beyond a pointer do no harm.
    orError(() => {
      for (const zone of this.changed.values())
        erase(this.image, zone.start + this.saved[this.indexOf(zone)].written, zone.start + zone.written);
    });
  }

  private completeReset({ start }: Zone): void {
    if (!this.unerased.has(start)) return;
    this.image.flush();
    this.flush();
  }

  private indexOf({ start }: Zone): number {
    return start / this.saved[0].length;
  }
}
