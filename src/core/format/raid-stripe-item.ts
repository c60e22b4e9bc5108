import type { Logical } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { type Chunk, GROUP_KIND_MASK, GroupFlag } from './chunk-items.js';
import { ItemType, key } from './key.js';
import { physical, struct, u64, type ValueOf } from './struct.js';
import type { Item } from './tree-block.js';

/** `btrfs_raid_stride`. A RAID_STRIPE item is a row of these: each a place that holds the logical range in its key. */
export const RaidStride = struct('raid stride', { devid: u64, offset: physical });
/** Before Linux 6.11 the row came after this many bytes, of which the first named the profile. */
const LEGACY_RAID_STRIPE_HEAD_SIZE = 8;

export type RaidStride = ValueOf<typeof RaidStride>;

/** `btrfs_stripe_extent`, with the range from its key. */
export interface StripeExtent extends Range {
  readonly strides: readonly RaidStride[];
}

/** Where the raid stripe tree is in use, it maps the chunks of these types. */
export function needsStripeExtents({ type, profile }: Chunk): boolean {
  return (type & GROUP_KIND_MASK) === GroupFlag.DATA && profile.flag !== 0 && profile.parity === 0;
}

/** How many bytes of an item of this size come before its strides. */
export function stripeHeadSize(itemSize: number): number {
  return itemSize % RaidStride.size === LEGACY_RAID_STRIPE_HEAD_SIZE ? LEGACY_RAID_STRIPE_HEAD_SIZE : 0;
}

/** Nothing for an item that is none, or whose range is impossible. */
export function decodeStripeExtent({ key: { objectid, type, offset }, data }: Item): StripeExtent | undefined {
  const [start, end] = [Number(objectid), Number(objectid) + Number(offset)];
  if (type !== ItemType.RAID_STRIPE || end <= start || !Number.isSafeInteger(end)) return undefined;
  const strides: RaidStride[] = [];
  for (let at = stripeHeadSize(data.length); at + RaidStride.size <= data.length; at += RaidStride.size)
    strides.push(RaidStride.read(data, at));
  return { start, end, strides };
}

export function encodeStripeExtent({ start, end, strides }: StripeExtent): Item {
  const data = Buffer.concat(strides.map((stride) => RaidStride.encode(stride)));
  return { key: key(start, ItemType.RAID_STRIPE, end - start), data };
}

/** The part of it from `start` to `end`. */
export function clipStripeExtent(extent: StripeExtent, start: Logical, end: Logical): StripeExtent {
  const strides = extent.strides.map(({ devid, offset }) => ({ devid, offset: offset + start - extent.start }));
  return { start, end, strides };
}
