// Reads every mirror of file data, and the parity. It runs in any thread.
import { DamageError, orDamage } from '../../../base/errors.js';
import { type Logical, MIB } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { sectorsMatch } from '../../../format/codecs/sector-sums.js';
import { TreeId } from '../../../format/key.js';
import type { PhysicalAddress } from '../../../volume/layout.js';
import { readMislaidSector } from '../../../volume/stride-finder.js';
import type { Volume } from '../../../volume/volume.js';
import type { Finding } from '../report/findings.js';
import { isWhollyMissing } from '../../../volume/missing.js';

/** Sectors to verify: by their checksums or, without any, by comparing the mirrors. */
export interface DataSpan extends Range {
  readonly sums?: Uint8Array;
}

/** A row of a RAID5 or RAID6 chunk, and the offsets in its stripes at which something is stored. */
export interface ParitySpan {
  readonly row: Logical;
  readonly used: readonly Range[];
}

/** Small enough to stay in the processor's cache between the read and the checksum. */
const PIECE_BYTES = MIB / 4;
const BAD_CHECKSUM = 'it does not match its checksum';
const UNREADABLE = 'it cannot be read';

/** Adds a finding about a range, or extends the last one if it says the same of the bytes just before. */
export function addRangeFinding(findings: Finding[], finding: Finding & { range: Range }): void {
  const { code, copy, devid, message, range } = finding;
  const last = findings.slice(-4).findLast((other) => other.code === code && other.copy === copy);
  if (last?.range?.end === range.start && last.devid === devid && last.message === message && !last.parityPlace)
    last.range = { start: last.range.start, end: range.end };
  else findings.push(finding);
}

export class DataVerifier {
  private readonly first = Buffer.allocUnsafeSlow(PIECE_BYTES);
  private readonly other = Buffer.allocUnsafeSlow(PIECE_BYTES);

  constructor(private readonly volume: Volume) {}

  verifyData(spans: readonly DataSpan[]): Finding[] {
    const { chunks, sectorSize, checksum } = this.volume;
    const findings: Finding[] = [];
    for (const { start, end, sums } of spans) {
      for (let address = start; address < end;) {
        const piece = chunks.locate(address, Math.min(end - address, PIECE_BYTES));
        // Checksums outside all chunks are a finding of their own.
        if (!piece) break;
        const { chunk, length, places } = piece;
        const pieceSums = sums?.subarray(((address - start) / sectorSize) * checksum.size);
        // Only the parity can tell whether a stale column without checksums is right.
        const isDoubtful = !sums && chunk.profile.parity > 0 && this.volume.isStale(places[0]);
        if (isWhollyMissing(this.volume, piece)) {
          const range = { start: address, end: address + length };
          addRangeFinding(findings, { code: 'data-lost', message: UNREADABLE, range });
        } else if (isDoubtful || !this.isSound(places, length, pieceSums)) {
          for (let at = 0; at < length; at += sectorSize)
            this.examineSector(address + at, pieceSums?.subarray((at / sectorSize) * checksum.size), findings);
        }
        address += length;
      }
    }
    return findings;
  }

  verifyParity(spans: readonly ParitySpan[]): Finding[] {
    const { volume } = this;
    const findings: Finding[] = [];
    for (const { row, used } of spans) {
      const [{ length }] = volume.chunks.pieces(row, Infinity);
      // Beside a stale column, the parity may be all that is left of the data.
      const parity = orDamage(() =>
        volume.expectedParity(row, length, (at, into) => volume.readCopy(at, into, 0, false)),
      );
      if (parity instanceof DamageError) continue;
      volume.parityPlaces(row).forEach(({ devid, offset }, copy) => {
        if (!volume.members.has(devid)) return;
        const stored = this.first.subarray(0, length);
        const isRead = !orDamage(() => volume.readPlace({ devid, offset }, stored));
        const message = `${copy === 0 ? 'P' : 'Q'} is wrong on device ${devid}`;
        for (const { start, end } of used) {
          for (let at = start; at < end; at += volume.sectorSize) {
            const stop = at + volume.sectorSize;
            if (isRead && stored.compare(parity[copy], at, stop, at, stop) === 0) continue;
            const range = { start: row + at, end: row + stop };
            findings.push({ code: 'parity', message, range, copy, devid, parityPlace: { devid, offset: offset + at } });
          }
        }
      });
    }
    return findings;
  }

  /** The quick way, for all of a piece at once. */
  private isSound(places: readonly PhysicalAddress[], length: number, sums: Uint8Array | undefined): boolean {
    const { volume } = this;
    const present = places.filter(({ devid }) => volume.members.has(devid));
    const [first, other] = [this.first.subarray(0, length), this.other.subarray(0, length)];
    if (present.length === 0 || orDamage(() => volume.readPlace(present[0], first))) return false;
    if (sums && !sectorsMatch(volume.checksum, first, sums, volume.sectorSize)) return false;
    return present.slice(1).every((place) => !orDamage(() => volume.readPlace(place, other)) && other.equals(first));
  }

  private examineSector(address: Logical, sums: Uint8Array | undefined, findings: Finding[]): void {
    const { volume } = this;
    const range = { start: address, end: address + volume.sectorSize };
    const [good, sector] = [this.first.subarray(0, volume.sectorSize), this.other.subarray(0, volume.sectorSize)];
    const faultOf = (bytes: Buffer): string | undefined =>
      !sums || volume.checksum.matches(bytes, sums, 0) ? undefined : BAD_CHECKSUM;
    const [piece] = volume.chunks.pieces(address, volume.sectorSize);
    // That it has no stripe extent is a finding of its own.
    if (volume.isGuessed(piece)) return;
    const faults = orDamage(() => volume.readFirstGood(address, good, () => faultOf(good)));
    const { places } = piece;
    if (
      faults &&
      sums &&
      readMislaidSector(volume, address, Buffer.from(sums.subarray(0, volume.checksum.size)), good)
    ) {
      const message = 'its data is elsewhere';
      return addRangeFinding(findings, { code: 'stripe-extent-wrong', tree: TreeId.RAID_STRIPE, message, range });
    }
    if (faults && !places.some(({ devid }) => volume.members.has(devid)))
      return addRangeFinding(findings, { code: 'on-missing-device', message: 'its device is missing', range });
    if (faults) {
      const message = Array.isArray(faults) && faults.includes(BAD_CHECKSUM) ? BAD_CHECKSUM : UNREADABLE;
      return addRangeFinding(findings, { code: 'data-lost', message, range });
    }
    places.forEach((place, copy) => {
      const { devid } = place;
      if (!volume.members.has(devid)) return;
      const failure = orDamage(() => volume.readPlace(place, sector)) ? UNREADABLE : faultOf(sector);
      if (!failure && sector.equals(good)) return;
      const fault = failure ?? (volume.isStale(place) ? 'it is out of date' : undefined);
      const message = `copy ${copy + 1}, on device ${devid}: ${fault ?? 'it differs from the first'}`;
      addRangeFinding(findings, { code: fault ? 'data-copy' : 'data-copies-differ', message, range, copy, devid });
    });
  }
}
