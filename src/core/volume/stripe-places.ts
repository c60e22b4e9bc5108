// A drive puts appended data where it likes, within its zone. The raid stripe tree records where each copy went.
import type { Logical } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { clipStripeExtent, type StripeExtent } from '../format/raid-stripe-item.js';
import { addressAt, homePieces, liesIn, type PhysicalAddress, type Piece, stripeAt } from './layout.js';

/** What the address map needs of the raid stripe tree. */
export interface StripeLookup {
  /** The stripe extents that reach into a range, in order. It passes over what cannot be read. */
  within(start: Logical, end: Logical): Iterable<StripeExtent>;
}

/**
 * Where a stripe extent puts each copy of a piece that it covers, if it names a place that the copy can have: a copy
 * never leaves the device extent in which its chunk has it. Like Linux, it goes by the device, and for DUP by the order.
 */
export function placesBy(extent: StripeExtent, home: Piece): (PhysicalAddress | undefined)[] {
  const { chunk, address, length } = home;
  const { strides } = clipStripeExtent(extent, address, address + length);
  return home.places.map((own, copy) => {
    const place =
      chunk.profile.flag === GroupFlag.DUP ? strides.at(copy) : strides.find(({ devid }) => devid === own.devid);
    return place && liesIn(chunk, stripeAt(chunk, own), place, length) ? place : undefined;
  });
}

/** Takes the start of a piece from where its chunk would have it to where it is. */
export function realPiece(home: Piece, lookup: StripeLookup): Piece {
  const { address } = home;
  const [extent] = lookup.within(address, address + home.length) as Iterable<StripeExtent | undefined>;
  if (!extent) return { ...home, isUnmapped: true };
  if (extent.start > address) return { ...home, length: extent.start - address, isUnmapped: true };
  const piece = { ...home, length: Math.min(home.length, extent.end - address) };
  const places = placesBy(extent, piece).filter((place) => place !== undefined);
  return places.length > 0 ? { ...piece, places } : { ...piece, isUnmapped: true };
}

/** Whether a place is one in which the chunk alone would have the address. */
export function isHome(chunk: Chunk, address: Logical, place: PhysicalAddress): boolean {
  return addressAt(chunk, place)?.address === address;
}

/** The stripe extents of data that was written in order, as all of ours is. */
export function* stripeExtentsAtHome(chunk: Chunk, { start, end }: Range): Generator<StripeExtent> {
  for (const { address, length, places } of homePieces(chunk, start, end))
    yield { start: address, end: address + length, strides: places };
}
