import { alignDown, alignUp, type Logical } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { missingAt } from '../../../volume/missing.js';
import type { Volume } from '../../../volume/volume.js';
import type { DataSpan } from './data-verifier.js';

/** The sectors of the spans of which a device is known to lack a copy. */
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
