// Finds data that has no stripe extent by its checksums. Linux leaves such data: its fsync log holds no stripe extents.
import { orDamage } from '../base/errors.js';
import { alignDown, type Logical, MIB, type Physical } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { type Chunk, deviceExtentLength } from '../format/chunk-items.js';
import { sectorsMatch } from '../format/codecs/sector-sums.js';
import { takesAppends, writtenLength } from './group-zones.js';
import { liesIn, type PhysicalAddress, pieceAt, stripeAt } from './layout.js';
import type { Volume } from './volume.js';

const READ_SIZE = MIB;

/** Searches the device extents of one chunk, where no stripe extent lies. Stripes are counted as in the chunk. */
export class StrideFinder {
  /** By stripe. */
  private readonly taken: RangeSet[];
  /** By stripe and checksum, the offsets of the sectors that have it, the lowest last. */
  private readonly indexes = new Map<number, Map<string, Physical[]>>();
  private readonly buffer = Buffer.allocUnsafeSlow(READ_SIZE);

  /** The stripe extents of the addresses in `doubted` do not count. */
  constructor(
    private readonly volume: Volume,
    readonly chunk: Chunk,
    doubted = new RangeSet(),
  ) {
    this.taken = chunk.stripes.map(() => new RangeSet());
    for (const { start, end } of doubted.gaps(chunk.start, chunk.start + chunk.length)) {
      for (const { places, length, isUnmapped } of volume.chunks.pieces(start, end - start))
        for (const place of isUnmapped ? [] : places) this.take(place, length);
    }
  }

  take(place: PhysicalAddress, length: number): void {
    this.taken[stripeAt(this.chunk, place)].add(place.offset, place.offset + length);
  }

  /** Whether a place is in a stripe, and nothing else is known to be there. */
  isUntaken(stripe: number, place: PhysicalAddress, length: number): boolean {
    return (
      liesIn(this.chunk, stripe, place, length) && !this.taken[stripe].overlaps(place.offset, place.offset + length)
    );
  }

  /** The same, in the written part of the stripe. */
  isFree(stripe: number, place: PhysicalAddress, length: number): boolean {
    return this.isUntaken(stripe, place, length) && place.offset + length <= this.endOf(stripe);
  }

  /** The first such sector of a stripe. */
  anyUntaken(stripe: number): PhysicalAddress | undefined {
    const { devid, offset } = this.chunk.stripes[stripe];
    for (const { start } of this.taken[stripe].gaps(offset, offset + deviceExtentLength(this.chunk)))
      return { devid, offset: start };
    return undefined;
  }

  /** For at most a MiB. */
  holds(place: PhysicalAddress, sums: Uint8Array): boolean {
    const { checksum, sectorSize } = this.volume;
    const bytes = this.buffer.subarray(0, (sums.length / checksum.size) * sectorSize);
    return !orDamage(() => this.volume.readPlace(place, bytes)) && sectorsMatch(checksum, bytes, sums, sectorSize);
  }

  /** A free sector of a stripe with this checksum. Nothing if the checksum is too short to tell two of them apart. */
  search(stripe: number, sum: Buffer): PhysicalAddress | undefined {
    const { devid } = this.chunk.stripes[stripe];
    const { sectorSize } = this.volume;
    const offsets = this.indexOf(stripe).get(sum.toString('latin1')) ?? [];
    const last = (): PhysicalAddress => ({ devid, offset: offsets[offsets.length - 1] });
    while (offsets.length > 0 && !this.isFree(stripe, last(), sectorSize)) offsets.pop();
    if (offsets.length === 0) return undefined;
    const rival = Buffer.allocUnsafe(sectorSize);
    if (orDamage(() => this.volume.readPlace({ devid, offset: offsets[0] }, rival))) return undefined;
    return this.holds(last(), sum) && rival.equals(this.buffer.subarray(0, sectorSize)) ? last() : undefined;
  }

  private endOf(stripe: number): Physical {
    const { offset } = this.chunk.stripes[stripe];
    return offset + writtenLength(this.volume, this.chunk, stripe);
  }

  private indexOf(stripe: number): Map<string, Physical[]> {
    let index = this.indexes.get(stripe);
    if (index) return index;
    this.indexes.set(stripe, (index = new Map()));
    const { devid, offset } = this.chunk.stripes[stripe];
    for (const { start, end } of this.taken[stripe].gaps(offset, this.endOf(stripe))) {
      for (let at = start; at < end; at += READ_SIZE)
        this.addTo(index, { devid, offset: at }, alignDown(Math.min(end - at, READ_SIZE), this.volume.sectorSize));
    }
    for (const offsets of index.values()) offsets.reverse();
    return index;
  }

  private addTo(index: Map<string, Physical[]>, { devid, offset }: PhysicalAddress, length: number): void {
    const { checksum, sectorSize, members } = this.volume;
    const bytes = this.buffer.subarray(0, length);
    if (orDamage(() => this.volume.readPlace({ devid, offset }, bytes))) {
      for (let at = 0; at < length && length > sectorSize && members.has(devid); at += sectorSize)
        this.addTo(index, { devid, offset: offset + at }, sectorSize);
      return;
    }
    const sums = checksum.ofSectors(bytes, sectorSize);
    for (let sector = 0; sector * sectorSize < length; sector++) {
      const sum = sums.toString('latin1', sector * checksum.size, (sector + 1) * checksum.size);
      const offsets = index.get(sum);
      if (offsets) offsets.push(offset + sector * sectorSize);
      else index.set(sum, [offset + sector * sectorSize]);
    }
  }
}

/** Each holds the checksums of a whole chunk, so only the latest few are kept. */
const MAX_FINDERS = 4;
const finders = new WeakMap<Volume, StrideFinder[]>();

function finderFor(volume: Volume, chunk: Chunk): StrideFinder {
  const known = finders.get(volume) ?? [];
  const finder = known.find((other) => other.chunk === chunk) ?? new StrideFinder(volume, chunk);
  finders.set(volume, [finder, ...known.filter((other) => other !== finder)].slice(0, MAX_FINDERS));
  return finder;
}

/**
 * For a sector that is not where the address map says: reads it from elsewhere, and says whether it could. One that has
 * a stripe extent is not searched for, since it is more likely damaged, and among many sectors a CRC matches by chance.
 */
export function readMislaidSector(volume: Volume, address: Logical, sum: Buffer, into: Buffer): boolean {
  const piece = volume.chunks.locate(address, into.length);
  if (!piece || !volume.chunks.hasStripeExtents(piece.chunk) || volume.metadump) return false;
  const { chunk, isUnmapped } = piece;
  const isAt = (place: PhysicalAddress | undefined): boolean =>
    place !== undefined && !orDamage(() => volume.readPlace(place, into)) && volume.checksum.matches(into, sum, 0);
  return pieceAt(chunk, address).places.some((home) => {
    const stripe = stripeAt(chunk, home);
    return isAt(
      isUnmapped && takesAppends(volume, chunk, stripe) ? finderFor(volume, chunk).search(stripe, sum) : home,
    );
  });
}
