// Where a chunk's logical addresses lie on its devices, and the other way round.
import { alignDown, alignUp, type Logical, type Physical } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { type Chunk, dataStripeCount, deviceExtentLength, STRIPE_LENGTH } from '../format/chunk-items.js';
import { SUPERBLOCK_OFFSETS } from '../format/superblock.js';

export interface PhysicalAddress {
  readonly devid: number;
  readonly offset: Physical;
}

/** The bytes from some address on that are contiguous on a device, and each place that has them. Parity is no place. */
export interface Piece {
  readonly chunk: Chunk;
  readonly address: Logical;
  readonly length: number;
  readonly places: readonly PhysicalAddress[];
  /** It should have a stripe extent, and has none of any use. Its places are those of data that is written in order. */
  readonly isUnmapped?: boolean;
}

/** The logical bytes in one row of stripes. In RAID5 and RAID6 they share their parity. */
export function rowLength(chunk: Chunk): number {
  return lengthAtDepth(chunk, STRIPE_LENGTH);
}

/** The part of a range that is whole rows. */
export function wholeRows(chunk: Chunk, { start, end }: Range): Range {
  const [origin, row] = [chunk.start, rowLength(chunk)];
  return { start: origin + alignUp(start - origin, row), end: origin + alignDown(end - origin, row) };
}

/** The first address after the stripe that holds `address`. */
export function stripeEnd(chunk: Chunk, address: Logical): Logical {
  return chunk.start + alignUp(address + 1 - chunk.start, STRIPE_LENGTH);
}

/** The offsets in their stripes of the addresses in a row. */
export function inStripes(row: Logical, { start, end }: Range): Range[] {
  const parts: Range[] = [];
  for (let stripe = row + alignDown(start - row, STRIPE_LENGTH); stripe < end; stripe += STRIPE_LENGTH)
    parts.push({ start: Math.max(start - stripe, 0), end: Math.min(end - stripe, STRIPE_LENGTH) });
  return parts;
}

/** The same spot as `address` in each data column of its row. */
export function acrossRow(chunk: Chunk, address: Logical): Logical[] {
  const first = address - columnOf(chunk, address) * STRIPE_LENGTH;
  return Array.from({ length: rowLength(chunk) / STRIPE_LENGTH }, (_, column) => first + column * STRIPE_LENGTH);
}

/** RAID5 and RAID6: the places of `acrossRow`, then those of P and Q. */
export function parityRow(chunk: Chunk, address: Logical): PhysicalAddress[] {
  const row = Math.floor((address - chunk.start) / rowLength(chunk));
  return chunk.stripes.map((_, column) => {
    const { devid, offset } = chunk.stripes[(row + column) % chunk.stripes.length];
    return { devid, offset: offset + row * STRIPE_LENGTH + ((address - chunk.start) % STRIPE_LENGTH) };
  });
}

export function columnOf(chunk: Chunk, address: Logical): number {
  return Math.floor(((address - chunk.start) % rowLength(chunk)) / STRIPE_LENGTH);
}

export function pieceAt(chunk: Chunk, address: Logical, most = Infinity): Piece {
  const { profile, stripes, start } = chunk;
  const relative = address - start;
  const length = Math.min(
    most,
    chunk.length - relative,
    profile.striped ? STRIPE_LENGTH - (relative % STRIPE_LENGTH) : most,
  );
  const column = profile.striped ? columnOf(chunk, address) : 0;
  if (profile.parity > 0) return { chunk, address, length, places: [parityRow(chunk, address)[column]] };
  const mirrors = profile.striped ? stripes.slice(column * profile.copies, (column + 1) * profile.copies) : stripes;
  const by = stripeShare(chunk, column * profile.copies, relative);
  return { chunk, address, length, places: mirrors.map(({ devid, offset }) => ({ devid, offset: offset + by })) };
}

/** A range of one chunk, where the chunk alone has it. */
export function* homePieces(chunk: Chunk, start: Logical, end: Logical): Generator<Piece> {
  for (let at = start, piece; at < end; at += piece.length) yield (piece = pieceAt(chunk, at, end - at));
}

/** Whether so many bytes at a place are within one of a chunk's stripes. */
export function liesIn(chunk: Chunk, stripe: number, { devid, offset }: PhysicalAddress, length: number): boolean {
  const own = chunk.stripes[stripe];
  return devid === own.devid && offset >= own.offset && offset + length <= own.offset + deviceExtentLength(chunk);
}

/** Which of a chunk's stripes has a place, or -1. */
export function stripeAt(chunk: Chunk, place: PhysicalAddress): number {
  return chunk.stripes.findIndex((_, stripe) => liesIn(chunk, stripe, place, 1));
}

/** Without parity: the offset in its group of the byte that is `offset` into a stripe. */
export function groupOffset(chunk: Chunk, stripe: number, offset: number): number {
  if (!chunk.profile.striped) return offset;
  const column = Math.floor(stripe / chunk.profile.copies);
  return Math.floor(offset / STRIPE_LENGTH) * rowLength(chunk) + column * STRIPE_LENGTH + (offset % STRIPE_LENGTH);
}

/** How much of a group's stripe is written when the group is written up to `offset`. */
export function stripeShare(chunk: Chunk, stripe: number, offset: number): number {
  if (!chunk.profile.striped) return offset;
  const row = rowLength(chunk);
  const inLastRow = (offset % row) - Math.floor(stripe / chunk.profile.copies) * STRIPE_LENGTH;
  return Math.floor(offset / row) * STRIPE_LENGTH + Math.min(Math.max(inLastRow, 0), STRIPE_LENGTH);
}

/** What a place holds, if it is in the chunk. For parity, the address is the same spot in the row's first column. */
export function addressAt(chunk: Chunk, place: PhysicalAddress): { address: Logical; isParity: boolean } | undefined {
  const { profile, stripes } = chunk;
  const index = stripeAt(chunk, place);
  if (index < 0) return undefined;
  const relative = place.offset - stripes[index].offset;
  if (!profile.striped) return { address: chunk.start + relative, isParity: false };
  const row = alignDown(relative, STRIPE_LENGTH) / STRIPE_LENGTH;
  const column =
    profile.parity > 0
      ? (index + stripes.length - (row % stripes.length)) % stripes.length
      : Math.floor(index / profile.copies);
  const isParity = profile.parity > 0 && column >= stripes.length - profile.parity;
  const inRow = (isParity ? 0 : column * STRIPE_LENGTH) + (relative % STRIPE_LENGTH);
  return { address: chunk.start + row * rowLength(chunk) + inRow, isParity };
}

/** The addresses of a chunk that lie where a superblock does, in the steps in which Linux avoids them. */
export function superblockRanges(chunk: Chunk): Range[] {
  const ranges = chunk.start < SUPERBLOCK_OFFSETS[0] ? [{ start: chunk.start, end: SUPERBLOCK_OFFSETS[0] }] : [];
  for (const offset of SUPERBLOCK_OFFSETS) {
    for (const { devid } of chunk.stripes) {
      const start = addressAt(chunk, { devid, offset })?.address;
      if (start !== undefined) ranges.push({ start, end: start + STRIPE_LENGTH });
    }
  }
  return ranges;
}

/** The logical bytes that a chunk holds in the first `depth` bytes of each of its stripes. */
export function lengthAtDepth({ profile, stripes }: Chunk, depth: number): number {
  return depth * dataStripeCount(profile, stripes.length);
}
