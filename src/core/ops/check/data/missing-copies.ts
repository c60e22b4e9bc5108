// The file data that lies where a ddrescue map, or a read error, has left a device with nothing.
import { alignDown, alignUp, type Logical } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { parityRow, type PhysicalAddress, type Piece } from '../../../volume/layout.js';
import type { Volume } from '../../../volume/volume.js';
import type { DataSpan } from './data-verifier.js';

export function hasMissingRanges({ members }: Volume): boolean {
  return [...members.values()].some(({ device }) => device.knownMissing?.(0, device.size).length);
}

/** What a place lacks of its next `length` bytes, counted from it. */
function missingAt({ members }: Volume, { devid, offset }: PhysicalAddress, length: number): Range[] {
  const missing = members.get(devid)?.device.knownMissing?.(offset, offset + length) ?? [];
  return missing.map(({ start, end }) => ({ start: start - offset, end: end - offset }));
}

/** Whether no byte of a piece can be had, which needs no read to tell. */
export function isWhollyMissing(volume: Volume, { chunk, address, length, places }: Piece): boolean {
  const lacksAll = (place: PhysicalAddress): boolean =>
    new RangeSet(missingAt(volume, place, length)).covers(0, length);
  const { parity } = chunk.profile;
  return places.every(lacksAll) && (parity === 0 || parityRow(chunk, address).filter(lacksAll).length > parity);
}

export function* partsWithMissingCopies(volume: Volume, spans: Iterable<DataSpan>): Generator<DataSpan> {
  const { chunks, sectorSize, checksum } = volume;
  for (const span of spans) {
    const sectors = new RangeSet();
    for (let address = span.start; address < span.end;) {
      const piece = chunks.locate(address, span.end - address);
      if (!piece) break;
      for (const { start, end } of piece.places.flatMap((place) => missingAt(volume, place, piece.length)))
        sectors.add(address + alignDown(start, sectorSize), address + alignUp(end, sectorSize));
      address += piece.length;
    }
    const sumAt = (address: Logical): number => ((address - span.start) / sectorSize) * checksum.size;
    for (const { start, end } of sectors) yield { start, end, sums: span.sums?.slice(sumAt(start), sumAt(end)) };
  }
}
