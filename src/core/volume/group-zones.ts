// Which zones hold a block group, and what their write pointers say about it.
import { BtrkitError, DamageError } from '../base/errors.js';
import type { Physical } from '../base/numbers.js';
import type { Device } from '../device/device.js';
import { ZonedDevice } from '../device/zoned/zoned-device.js';
import { conventionalReport, isFailed, isZoneSize, type Zone, type Zones } from '../device/zoned/zones.js';
import { type Chunk, dataStripeCount, deviceExtentLength } from '../format/chunk-items.js';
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

function zoneOfStripe(volume: Volume, devid: number, offset: Physical, length: number): StripeZone | undefined {
  const device = volume.members.get(devid)?.device;
  const zones = device && zonesOf(volume, device);
  const zone = zones && offset < zones.count * zones.zoneSize ? zones.at(offset) : undefined;
  return zones && zone?.start === offset && zone.length === length ? { devid, zones, zone } : undefined;
}

export function zonesOfGroup(volume: Volume, chunk: Chunk): GroupZones {
  const { copies } = chunk.profile;
  const length = deviceExtentLength(chunk);
  const found = chunk.stripes.map(({ devid, offset }) => zoneOfStripe(volume, devid, offset, length));
  const stripes = found.filter((stripe) => stripe !== undefined);
  let pointer: number | undefined = 0;
  let isLevel = true;
  for (let first = 0; first < found.length; first += copies) {
    const pointers = found
      .slice(first, first + copies)
      .flatMap((stripe) => (stripe?.zone.isSequential ? [stripe.zone.written] : []));
    isLevel &&= pointers.every((written) => written === pointers[0]);
    pointer = pointer === undefined || pointers.length === 0 ? undefined : pointer + Math.min(...pointers);
  }
  const capacity =
    Math.min(length, ...stripes.map(({ zone }) => zone.capacity)) * dataStripeCount(chunk.profile, found.length);
  const isIntact = stripes.length === found.length && !stripes.some(({ zone }) => isFailed(zone));
  return { stripes, capacity, pointer: pointer && Math.min(pointer, capacity), isLevel, isIntact };
}

/** What can still be appended, as far as write pointers tell. */
export function roomIn({ capacity, pointer = 0 }: GroupZones): number {
  return capacity - pointer;
}
