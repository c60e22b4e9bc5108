import { DamageError } from '../../../base/errors.js';
import { alignDown, type Physical } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { type Device, requireWithin } from '../../device.js';
import { DriveError } from '../../files/file-device.js';
import { LEAST_LOSS } from '../../read-around.js';
import { WrappedDevice } from '../wrapped-device.js';
import { Outcome, type ReadFailures } from './read-failures.js';

/**
 * Spares a drive that has read errors. After a long read has failed, its range is read sector by sector, and a sector
 * that has failed alone is never asked for again.
 */
export class FailingDevice extends WrappedDevice {
  constructor(
    base: Device,
    private readonly failures: ReadFailures,
  ) {
    super(base);
  }

  knownMissing(start: Physical, end: Physical): Range[] {
    this.failures.catchUp();
    return [...this.failures.bad.within(start, end)];
  }

  read(into: Uint8Array, offset: Physical): void {
    const { failures } = this;
    const end = offset + into.length;
    requireWithin(this, end);
    this.requireNoBadSector(offset, end);
    for (let start = offset; start < end;) {
      const [suspect] = failures.suspect.within(start, end);
      const isNarrow = suspect !== undefined && suspect.start < start + LEAST_LOSS;
      const clearEnd = suspect ? start + alignDown(suspect.start - start, LEAST_LOSS) : end;
      const stop = isNarrow ? Math.min(start + LEAST_LOSS, end) : clearEnd;
      if (start > offset) this.requireNoBadSector(start, stop);
      try {
        this.base.read(into.subarray(start - offset, stop - offset), start);
        start = stop;
      } catch (error) {
        if (!(error instanceof DriveError)) throw error;
        const isSector = stop - start <= LEAST_LOSS;
        failures.note(isSector ? Outcome.BAD : Outcome.SUSPECT, start, stop);
        if (isSector) throw error;
      }
    }
  }

  /** A drive puts a bad sector that is written in another place. */
  override write(data: Uint8Array, offset: Physical): void {
    this.base.write(data, offset);
    for (const { start, end } of this.knownMissing(offset, offset + data.length))
      this.failures.note(Outcome.MENDED, start, end);
  }

  private requireNoBadSector(start: Physical, end: Physical): void {
    this.failures.catchUp();
    if (!this.failures.bad.overlaps(start, end)) return;
    const [bad] = this.failures.bad.within(start, end);
    throw new DamageError(`${this.name}, reading at ${bad.start}: i/o error`);
  }
}
