import { MIB, type Physical } from '../../base/numbers.js';
import { type Device, readBytes } from '../device.js';
import { writeReport } from './report-file.js';
import type { ZoneKeeper } from './zoned-device.js';
import type { Zone, ZoneReport } from './zones.js';

/**
 * Keeps an image's report on disk. A pointer there never runs ahead of the flushed bytes, so after a kill the image is
 * as a drive after a power cut: each zone has lost at most its last writes.
 */
export class ImageKeeper implements ZoneKeeper {
  private readonly zones: Zone[];
  private readonly maxActive: number;
  private isSaved = true;

  constructor(
    private readonly image: Device,
    private readonly path: string,
    report: ZoneReport,
  ) {
    this.zones = [...report.zones];
    this.maxActive = report.maxActive;
  }

  append(zone: Zone, data: Uint8Array, offset: Physical): void {
    this.image.write(data, offset);
    this.note(zone);
  }

  reset(zone: Zone, formerlyWritten: number): void {
    this.note(zone);
    this.image.flush();
    this.flush();
    this.erase(zone.start, zone.start + formerlyWritten);
  }

  finish(zone: Zone): void {
    this.note(zone);
  }

  flush(): void {
    if (!this.isSaved) writeReport(this.path, { zones: this.zones, maxActive: this.maxActive });
    this.isSaved = true;
  }

  /** Pointers that moved since the last flush guard nothing that was committed, so they are left behind. */
  close(): void {}

  private note(zone: Zone): void {
    this.zones[zone.start / this.zones[0].length] = zone;
    this.isSaved = false;
  }

  /** A drive reads zeros from a zone that was reset, and an image without its report is understood by that. */
  private erase(start: Physical, end: Physical): void {
    const zeros = Buffer.alloc(MIB);
    for (let offset = start; offset < end; offset += MIB) {
      const piece = zeros.subarray(0, end - offset);
      if (!readBytes(this.image, offset, piece.length).equals(piece)) this.image.write(piece, offset);
    }
  }
}
