// Where a chunk's logical addresses lie on its devices, and the other way round.
import { alignDown, type Logical, type Physical } from '../base/numbers.js';
import { type Chunk, dataStripeCount, deviceExtentLength, STRIPE_LENGTH } from '../format/chunk-items.js';

export interface PhysicalAddress {
  readonly devid: number;
  readonly offset: Physical;
}

/** The bytes from some address on that are contiguous on a device, and each place that has them. Parity is no place. */
export interface Piece {
  readonly length: number;
  readonly places: readonly PhysicalAddress[];
}

/** The logical bytes in one row of stripes. In RAID5 and RAID6 they share their parity. */
export function rowLength(chunk: Chunk): number {
  return STRIPE_LENGTH * dataStripeCount(chunk.profile, chunk.stripes.length);
}

/** RAID5 and RAID6: the start of each column of the row that holds `address`. Data comes first, then P, then Q. */
export function parityRow(chunk: Chunk, address: Logical): PhysicalAddress[] {
  const row = Math.floor((address - chunk.start) / rowLength(chunk));
  return chunk.stripes.map((_, column) => {
    const { devid, offset } = chunk.stripes[(row + column) % chunk.stripes.length];
    return { devid, offset: offset + row * STRIPE_LENGTH };
  });
}

export function columnOf(chunk: Chunk, address: Logical): number {
  return Math.floor(((address - chunk.start) % rowLength(chunk)) / STRIPE_LENGTH);
}

export function pieceAt(chunk: Chunk, address: Logical): Piece {
  const { profile, stripes } = chunk;
  const relative = address - chunk.start;
  const shifted = (places: readonly PhysicalAddress[], by: number): PhysicalAddress[] =>
    places.map(({ devid, offset }) => ({ devid, offset: offset + by }));
  if (!profile.striped) return { length: chunk.length - relative, places: shifted(stripes, relative) };
  const inStripe = relative % STRIPE_LENGTH;
  const column = columnOf(chunk, address);
  const length = Math.min(STRIPE_LENGTH - inStripe, chunk.length - relative);
  if (profile.parity > 0) return { length, places: shifted([parityRow(chunk, address)[column]], inStripe) };
  const mirrors = stripes.slice(column * profile.copies, (column + 1) * profile.copies);
  return { length, places: shifted(mirrors, Math.floor(relative / rowLength(chunk)) * STRIPE_LENGTH + inStripe) };
}

/** What a place holds, if it is in the chunk. For parity, the address is the same spot in the row's first column. */
export function addressAt(chunk: Chunk, place: PhysicalAddress): { address: Logical; isParity: boolean } | undefined {
  const { profile, stripes } = chunk;
  const index = stripes.findIndex(
    ({ devid, offset }) =>
      devid === place.devid && place.offset >= offset && place.offset < offset + deviceExtentLength(chunk),
  );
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
