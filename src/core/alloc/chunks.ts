// Finds room for new chunks on the devices, and records them.
import { alignDown, alignUp } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import {
  type Chunk,
  dataStripeCount,
  DevExtent,
  deviceExtentLength,
  type DevItem,
  encodeChunk,
  GroupFlag,
  type Profile,
  profileOf,
  type Stripe,
} from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../format/key.js';
import { BlockHeader, type Item } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';
import type { Volume } from '../volume/volume.js';
import { chunkGeometry } from './chunk-geometry.js';

/** The order in which Linux prefers profiles. */
const SAFEST_FIRST = (['RAID1C4', 'RAID6', 'RAID1C3', 'RAID5', 'RAID10', 'RAID1', 'DUP', 'RAID0'] as const).map(
  (name) => GroupFlag[name],
);

/** What no chunk has taken of a device. */
export interface DeviceRoom {
  readonly device: DevItem;
  readonly gaps: readonly Range[];
}

export function roomOnDevices(volume: Volume, devices: Iterable<DevItem>): DeviceRoom[] {
  const taken = volume.chunks.deviceExtents();
  const { stripeUnit: unit, usableRanges } = chunkGeometry(volume);
  return [...devices].flatMap((device) => {
    const member = volume.members.get(device.devid);
    if (!member || member.isSeed) return [];
    const usable = usableRanges(member.device);
    const gaps = [...(taken.get(device.devid) ?? new RangeSet()).gaps(0, device.totalBytes)]
      .flatMap(({ start, end }) => [...usable.within(start, end)])
      .map(({ start, end }) => ({ start: alignUp(start, unit), end: alignDown(end, unit) }))
      .filter(({ start, end }) => end > start);
    return { device, gaps };
  });
}

/** What is left once a planned chunk has taken its room. */
export function roomsWithout(rooms: readonly DeviceRoom[], chunk: Chunk): DeviceRoom[] {
  return rooms.map(({ device, gaps }) => {
    const left = new RangeSet(gaps);
    for (const { devid, offset } of chunk.stripes)
      if (devid === device.devid) left.remove(offset, offset + deviceExtentLength(chunk));
    return { device, gaps: [...left] };
  });
}

export function totalRoom(gaps: readonly Range[]): number {
  return gaps.reduce((sum, { start, end }) => sum + end - start, 0);
}

/** Up to `count` places for stripes of one length. */
function placesIn({ device, gaps }: DeviceRoom, length: number, count: number): Stripe[] {
  const places: Stripe[] = [];
  for (const { start, end } of gaps) {
    for (let offset = start; offset + length <= end && places.length < count; offset += length) {
      places.push({ devid: device.devid, offset, deviceUuid: device.uuid });
    }
  }
  return places;
}

function stripesOfLength(rooms: readonly DeviceRoom[], profile: Profile, length: number): Stripe[] {
  const perDevice = profile.striped || profile.minDevices > 1 ? 1 : profile.copies;
  const stripes = rooms
    .map((room) => placesIn(room, length, perDevice))
    .filter((places) => places.length === perDevice)
    .flat();
  const count = profile.striped ? alignDown(stripes.length, profile.copies) : profile.copies;
  return stripes.length >= Math.max(profile.minDevices, profile.copies) ? stripes.slice(0, count) : [];
}

/** A chunk of about `size` logical bytes on the emptiest devices; smaller if that is all there is room for. */
export function planChunk(volume: Volume, rooms: readonly DeviceRoom[], type: number, size: number): Chunk | undefined {
  const profile = profileOf(type);
  const emptiest = rooms.toSorted((left, right) => totalRoom(right.gaps) - totalRoom(left.gaps));
  const { stripeUnit: unit, longestStripe } = chunkGeometry(volume);
  const widest = stripesOfLength(emptiest, profile, unit).length;
  if (widest === 0) return undefined;
  const dataStripes = dataStripeCount(profile, widest);
  let length = Math.min(alignUp(Math.ceil(size / dataStripes), unit), longestStripe);
  let stripes: Stripe[];
  while ((stripes = stripesOfLength(emptiest, profile, length)).length < widest) length -= unit;
  const start = alignUp(Math.max(volume.chunks.end, unit), unit);
  return { start, length: length * dataStripes, type, profile, stripes };
}

export function isOnWritableDevices({ members }: Volume, { stripes }: Chunk): boolean {
  return stripes.every(({ devid }) => members.get(devid)?.isSeed === false);
}

/**
 * The type for new chunks of a kind. Where profiles differ, as after an unfinished conversion, it is the safest. One
 * that needs more devices than are not seeds is passed over.
 */
export function chunkTypeFor(volume: Volume, kind: number): number {
  const seeds = [...volume.members.values()].filter(({ isSeed }) => isSeed).length;
  const devices = Math.max(volume.superblock.deviceCount, volume.members.size) - seeds;
  const flags = new Set<number>();
  for (const { type, profile } of volume.chunks)
    if (type & kind && profile.minDevices <= devices) flags.add(profile.flag);
  const safest = SAFEST_FIRST.find((flag) => flags.has(flag));
  const isMixed = kind !== GroupFlag.SYSTEM && volume.has(Incompat.MIXED_GROUPS);
  return (isMixed ? GroupFlag.DATA | GroupFlag.METADATA : kind) | (safest ?? 0);
}

export function chunkKey(chunk: Chunk): Key {
  return key(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM, chunk.start);
}

export function chunkTreeUuidOf(forest: Forest): string {
  return BlockHeader.get.chunkTreeUuid(forest.tree(TreeId.CHUNK).root.bytes, 0);
}

export function deviceExtentItems(chunk: Chunk, chunkTreeUuid: string): Item[] {
  const length = deviceExtentLength(chunk);
  const data = DevExtent.encode({
    chunkTree: TreeId.CHUNK,
    chunkObjectid: ObjectId.FIRST_CHUNK,
    chunkOffset: chunk.start,
    length,
    chunkTreeUuid,
  });
  return chunk.stripes.map(({ devid, offset }) => ({ key: key(devid, ItemType.DEV_EXTENT, offset), data }));
}

/** Enters a chunk into the chunk map, the chunk tree and the device tree. */
export function recordChunk(forest: Forest, chunk: Chunk, chunkTreeUuid: string): void {
  forest.volume.chunks.set(chunk);
  forest.tree(TreeId.CHUNK).put(chunkKey(chunk), encodeChunk(chunk, forest.volume.sectorSize));
  for (const item of deviceExtentItems(chunk, chunkTreeUuid)) forest.tree(TreeId.DEV).put(item.key, item.data);
  chargeDevices(forest, chunk, deviceExtentLength(chunk));
}

/** Adds `bytes` for each stripe of a chunk to what its device has in use. */
export function chargeDevices(forest: Forest, { stripes }: Chunk, bytes: number): void {
  for (const device of forest.devItems().values()) {
    const count = stripes.filter(({ devid }) => devid === device.devid).length;
    if (count > 0) forest.putDevItem({ ...device, bytesUsed: device.bytesUsed + count * bytes });
  }
}
