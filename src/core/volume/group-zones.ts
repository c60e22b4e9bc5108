// Which zones hold a block group, and what their write pointers say about it.
import { BtrkitError, DamageError } from '../base/errors.js';

import type { Device } from '../device/device.js';
import { ZonedDevice } from '../device/zoned/zoned-device.js';
import { conventionalReport, isFailed, isZoneSize, type Zone, type Zones } from '../device/zoned/zones.js';
import { type Chunk, dataStripeCount, deviceExtentLength, type Stripe } from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { systemChunksOf } from '../format/superblock.js';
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

/** The state of a block group's zones at one moment. Offsets count from the group's start. */
export interface GroupZones {
  /** Without those on missing devices, and those that are no zone. */
  readonly stripes: readonly StripeZone[];
  readonly capacity: number;
  /** Up to where all copies are written. Conventional zones do not tell. */
  readonly pointer: number | undefined;
  /** Whether the mirrors' pointers agree. */
  readonly isLevel: boolean;
  /** Whether each stripe is one whole zone, which works. */
  readonly isIntact: boolean;
}

function zoneOfStripe(volume: Volume, { devid, offset }: Stripe, length: number): StripeZone | undefined {
  const device = volume.members.get(devid)?.device;
  const zones = device && zonesOf(volume, device);
  const zone = zones && offset < zones.count * zones.zoneSize ? zones.at(offset) : undefined;
  return zones && zone?.start === offset && zone.length === length ? { devid, zones, zone } : undefined;
}

export function zonesOfGroup(volume: Volume, chunk: Chunk): GroupZones {
  const { copies } = chunk.profile;
  const length = deviceExtentLength(chunk);
  const stripes: StripeZone[] = [];
  let pointer: number | undefined = 0;
  let leastCapacity = length;
  let isLevel = true;
  let isIntact = true;
  for (let first = 0; first < chunk.stripes.length; first += copies) {
    let least: number | undefined;
    for (let index = first; index < first + copies; index++) {
      const stripe = zoneOfStripe(volume, chunk.stripes[index], length);
      isIntact &&= stripe !== undefined && !isFailed(stripe.zone);
      if (!stripe) continue;
      const { capacity, isSequential, written } = stripe.zone;
      stripes.push(stripe);
      leastCapacity = Math.min(leastCapacity, capacity);
      if (!isSequential) continue;
      isLevel &&= written === (least ?? written);
      least = Math.min(least ?? written, written);
    }
    pointer = pointer === undefined || least === undefined ? undefined : pointer + least;
  }
  const capacity = leastCapacity * dataStripeCount(chunk.profile, chunk.stripes.length);
  return { stripes, capacity, pointer: pointer && Math.min(pointer, capacity), isLevel, isIntact };
}

/** What can still be appended, as far as write pointers tell. */
export function roomIn({ capacity, pointer = 0 }: GroupZones): number {
  return capacity - pointer;
}
