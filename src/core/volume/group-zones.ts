// Which zones hold a block group, and what their write pointers say about it.
import { BtrkitError, DamageError } from '../base/errors.js';
import type { Device } from '../device/device.js';
import { ZonedDevice } from '../device/zoned/zoned-device.js';
import { conventionalReport, isFailed, isZoneSize, type Zone, type Zones } from '../device/zoned/zones.js';
import { type Chunk, deviceExtentLength, STRIPE_LENGTH } from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { systemChunksOf } from '../format/superblock.js';
import { groupOffset, rowLength, stripeShare } from './layout.js';
import type { Volume } from './volume.js';

const emulatedZones = new WeakMap<Device, Zones>();

export function isZoned(volume: Volume): boolean {
  return volume.has(Incompat.ZONED);
}

export function requireZoned(volume: Volume): void {
  if (isZoned(volume)) return;
  const [{ device }] = volume.members.values();
  throw new BtrkitError('ERR_NOT_ZONED', `${device.name} holds a file system that is not zoned`);
}

/** For a member of a zoned file system. Linux cuts an ordinary device into zones as long as its device extents. */
export function zonesOf(volume: Volume, device: Device): Zones {
  let zones = device.zones ?? emulatedZones.get(device);
  if (!zones) {
    const [zoneSize] = systemChunksOf(volume.superblock).map(deviceExtentLength);
    if (!isZoneSize(zoneSize) || zoneSize > device.size)
      throw new DamageError(`${device.name} cannot have zones as long as its system chunk, ${zoneSize} bytes`);
    zones = new ZonedDevice(device, conventionalReport(device.size, zoneSize, 'emulated'));
    emulatedZones.set(device, zones);
  }
  return zones;
}

export interface StripeZone {
  readonly devid: number;
  readonly zones: Zones;
  readonly zone: Zone;
}

export interface GroupStripe extends StripeZone {
  /** Among the stripes of its chunk. */
  readonly index: number;
}

/** The state of a block group's zones at one moment. Offsets count from the group's start. */
export interface GroupZones {
  /** Without those on missing devices, and those that are no zone. */
  readonly stripes: readonly GroupStripe[];
  readonly capacity: number;
  /** Up to where all copies are written. Conventional zones do not tell. */
  readonly pointer: number | undefined;
  /** Up to where any copy is written, as far as there are pointers. */
  readonly front: number;
  /** Whether the pointers agree as Linux demands: mirrors are alike, and stripes are filled row by row. */
  readonly isLevel: boolean;
  /** Whether each stripe is one whole zone, which works. */
  readonly isIntact: boolean;
}

function zoneOfStripe(volume: Volume, chunk: Chunk, index: number): GroupStripe | undefined {
  const { devid, offset } = chunk.stripes[index];
  const length = deviceExtentLength(chunk);
  const device = volume.members.get(devid)?.device;
  const zones = device && zonesOf(volume, device);
  const zone = zones && offset < zones.count * zones.zoneSize ? zones.at(offset) : undefined;
  return zones && zone?.start === offset && zone.length === length ? { devid, zones, zone, index } : undefined;
}

/** How much of a chunk's stripe can hold anything: up to the write pointer, if it has one. */
export function writtenLength(volume: Volume, chunk: Chunk, stripe: number): number {
  const length = deviceExtentLength(chunk);
  const zone = isZoned(volume) ? zoneOfStripe(volume, chunk, stripe)?.zone : undefined;
  return zone?.isSequential ? zone.written : length;
}

/** Whether a stripe may have its data in another order than that of the addresses. An image without its report may. */
export function takesAppends(volume: Volume, chunk: Chunk, stripe: number): boolean {
  if (!isZoned(volume)) return false;
  const found = zoneOfStripe(volume, chunk, stripe);
  return !found || found.zone.isSequential || found.zones.origin === 'inferred';
}

/** Whether each write pointer is where it is when the group is written, in order, up to `offset`. */
export function isWrittenTo(chunk: Chunk, stripes: readonly GroupStripe[], offset: number): boolean {
  return stripes.every(({ zone, index }) => !zone.isSequential || zone.written === stripeShare(chunk, index, offset));
}

export function zonesOfGroup(volume: Volume, chunk: Chunk): GroupZones {
  const { copies, striped } = chunk.profile;
  const stripes: GroupStripe[] = [];
  let pointer: number | undefined = Infinity;
  let front = 0;
  let leastCapacity = deviceExtentLength(chunk);
  let isIntact = true;
  for (let first = 0; first < chunk.stripes.length; first += copies) {
    let least: number | undefined;
    for (let index = first; index < first + copies; index++) {
      const stripe = zoneOfStripe(volume, chunk, index);
      isIntact &&= stripe !== undefined && !isFailed(stripe.zone);
      if (!stripe) continue;
      const { capacity, isSequential, written } = stripe.zone;
      stripes.push(stripe);
      leastCapacity = Math.min(leastCapacity, capacity);
      if (!isSequential) continue;
      least = Math.min(least ?? written, written);
      if (written > 0) front = Math.max(front, groupOffset(chunk, index, written - 1) + 1);
    }
    pointer =
      pointer === undefined || least === undefined ? undefined : Math.min(pointer, groupOffset(chunk, first, least));
  }
  const capacity = striped ? Math.floor(leastCapacity / STRIPE_LENGTH) * rowLength(chunk) : leastCapacity;
  const isLevel = isWrittenTo(chunk, stripes, front);
  return { stripes, capacity, pointer: pointer && Math.min(pointer, capacity), front, isLevel, isIntact };
}

/** What can still be appended, as far as write pointers tell. */
export function roomIn({ capacity, pointer = 0 }: GroupZones): number {
  return capacity - pointer;
}
