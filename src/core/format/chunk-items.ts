import { DamageError } from '../base/errors.js';
import { KIB, type Logical } from '../base/numbers.js';
import { logical, physical, struct, u16, u32, u64, u8, uuid, type ValueOf } from './struct.js';

export const STRIPE_LENGTH = 64 * KIB;

export const GroupFlag = {
  DATA: 1 << 0,
  SYSTEM: 1 << 1,
  METADATA: 1 << 2,
  RAID0: 1 << 3,
  RAID1: 1 << 4,
  DUP: 1 << 5,
  RAID10: 1 << 6,
  RAID5: 1 << 7,
  RAID6: 1 << 8,
  RAID1C3: 1 << 9,
  RAID1C4: 1 << 10,
} as const;

export const GROUP_KIND_MASK = GroupFlag.DATA | GroupFlag.SYSTEM | GroupFlag.METADATA;

/** How a chunk lays its bytes out on devices. */
export interface Profile {
  readonly name: string;
  readonly flag: number;
  readonly copies: number;
  readonly parity: number;
  /** Whether it spreads over as many devices as there are. If not, it has just `copies` stripes. */
  readonly striped: boolean;
  readonly minDevices: number;
}

export const PROFILES: readonly Profile[] = [
  { name: 'single', flag: 0, copies: 1, parity: 0, striped: false, minDevices: 1 },
  { name: 'DUP', flag: GroupFlag.DUP, copies: 2, parity: 0, striped: false, minDevices: 1 },
  { name: 'RAID0', flag: GroupFlag.RAID0, copies: 1, parity: 0, striped: true, minDevices: 1 },
  { name: 'RAID1', flag: GroupFlag.RAID1, copies: 2, parity: 0, striped: false, minDevices: 2 },
  { name: 'RAID1C3', flag: GroupFlag.RAID1C3, copies: 3, parity: 0, striped: false, minDevices: 3 },
  { name: 'RAID1C4', flag: GroupFlag.RAID1C4, copies: 4, parity: 0, striped: false, minDevices: 4 },
  { name: 'RAID10', flag: GroupFlag.RAID10, copies: 2, parity: 0, striped: true, minDevices: 2 },
  { name: 'RAID5', flag: GroupFlag.RAID5, copies: 1, parity: 1, striped: true, minDevices: 2 },
  { name: 'RAID6', flag: GroupFlag.RAID6, copies: 1, parity: 2, striped: true, minDevices: 3 },
];

export function profileOf(groupFlags: number): Profile {
  const profile = PROFILES.find(({ flag }) => flag === groupFlags - (groupFlags & GROUP_KIND_MASK));
  if (!profile) throw new DamageError(`block group flags 0x${groupFlags.toString(16)} name no profile`);
  return profile;
}

/** `btrfs_dev_item` */
export const DevItem = struct('device item', {
  devid: u64,
  totalBytes: u64,
  bytesUsed: u64,
  ioAlign: u32,
  ioWidth: u32,
  sectorSize: u32,
  type: u64,
  generation: u64,
  startOffset: u64,
  devGroup: u32,
  seekSpeed: u8,
  bandwidth: u8,
  uuid,
  fsid: uuid,
});
export type DevItem = ValueOf<typeof DevItem>;

/** `btrfs_dev_extent` */
export const DevExtent = struct('device extent', {
  chunkTree: u64,
  chunkObjectid: u64,
  chunkOffset: logical,
  length: u64,
  chunkTreeUuid: uuid,
});

/** `btrfs_chunk`, without its stripes. */
export const ChunkItem = struct('chunk item', {
  length: u64,
  owner: u64,
  stripeLength: u64,
  type: u64,
  ioAlign: u32,
  ioWidth: u32,
  sectorSize: u32,
  stripeCount: u16,
  subStripes: u16,
});

/** `btrfs_stripe` */
export const Stripe = struct('stripe', { devid: u64, offset: physical, deviceUuid: uuid });
export type Stripe = ValueOf<typeof Stripe>;

/** `btrfs_block_group_item` */
export const BlockGroupItem = struct('block group item', { used: u64, chunkObjectid: u64, flags: u64 });

/** A range of logical addresses and the places on devices that hold it. Each has one block group. */
export interface Chunk {
  readonly start: Logical;
  readonly length: number;
  readonly type: number;
  readonly profile: Profile;
  readonly stripes: readonly Stripe[];
}

export function chunkItemSize(stripeCount: number): number {
  return ChunkItem.size + stripeCount * Stripe.size;
}

function layoutFault({ start, length, profile, stripes }: Chunk, stripeLength: number): string | undefined {
  const count = stripes.length;
  const fits = profile.striped ? count > profile.parity && count % profile.copies === 0 : count === profile.copies;
  if (!fits) return `${count} stripes, which ${profile.name} cannot have`;
  if (stripeLength !== STRIPE_LENGTH) return `the stripe length ${stripeLength}`;
  if (length === 0 || !Number.isSafeInteger(start + length)) return `the length ${length}`;
  for (const { offset } of stripes) if (!Number.isSafeInteger(offset + length)) return 'a stripe beyond any device';
  return undefined;
}

/** Refuses a chunk whose addresses could not be worked out. */
export function decodeChunk(start: Logical, bytes: Buffer, at = 0, size = bytes.length - at): Chunk {
  const { length, type, stripeCount, stripeLength } = ChunkItem.decode(bytes, at);
  if (chunkItemSize(stripeCount) > size)
    throw new DamageError(`the chunk at ${start} has no room for ${stripeCount} stripes`);
  const stripes = new Array<Stripe>(stripeCount);
  for (let index = 0; index < stripeCount; index++) stripes[index] = Stripe.read(bytes, at + chunkItemSize(index));
  const chunk = { start, length, type, profile: profileOf(type), stripes };
  const fault = layoutFault(chunk, stripeLength);
  if (fault) throw new DamageError(`the chunk at ${start} has ${fault}`);
  return chunk;
}

export function encodeChunk({ length, type, profile, stripes }: Chunk, sectorSize: number): Buffer {
  const head = ChunkItem.encode({
    length,
    owner: 2,
    stripeLength: STRIPE_LENGTH,
    type,
    ioAlign: STRIPE_LENGTH,
    ioWidth: STRIPE_LENGTH,
    sectorSize,
    stripeCount: stripes.length,
    subStripes: profile.flag === GroupFlag.RAID10 ? 2 : 1,
  });
  return Buffer.concat([head, ...stripes.map((stripe) => Stripe.encode(stripe))]);
}

/** How many stripes' worth of distinct data a chunk holds. */
export function dataStripeCount(profile: Profile, stripeCount: number): number {
  return (stripeCount - profile.parity) / profile.copies;
}

/** The bytes that each of a chunk's stripes takes on its device. */
export function deviceExtentLength(chunk: Chunk): number {
  return chunk.length / dataStripeCount(chunk.profile, chunk.stripes.length);
}
