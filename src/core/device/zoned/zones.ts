import { GIB, MIB, type Physical, TIB } from '../../base/numbers.js';

/** What Linux demands of a drive before it mounts it. */
export const MIN_ZONE_SIZE = 4 * MIB;
export const MAX_ZONE_SIZE = 8 * GIB;
export const MIN_ACTIVE_ZONES = 8;

/** Linux counts zones in these, whatever the sectors of the drive are. */
export const ZONE_SECTOR = 512;

/** Each copy of the superblock is a log in the two zones that start here. */
export const LOG_STARTS = [0, 512 * GIB, 4 * TIB];

/** By the numbers that drives, Linux and `blkzone` share. */
export const ZONE_CONDITIONS = {
  0: 'no-pointer',
  1: 'empty',
  2: 'implicitly-open',
  3: 'explicitly-open',
  4: 'closed',
  13: 'read-only',
  14: 'full',
  15: 'offline',
} as const;
export type ZoneCondition = (typeof ZONE_CONDITIONS)[keyof typeof ZONE_CONDITIONS];

/** The state of one zone at one moment. */
export interface Zone {
  readonly start: Physical;
  readonly length: number;
  /** How much of the length can hold data. */
  readonly capacity: number;
  /** If not, it is conventional: it can be written anywhere, and has no write pointer. */
  readonly isSequential: boolean;
  readonly condition: ZoneCondition;
  /** The write pointer, from the zone's start. The capacity in a full zone, and 0 where there is no pointer. */
  readonly written: number;
}

/**
 * Where the zones are known from. If `inferred`, an image lacks its report: only the superblock logs are worked out,
 * and all other zones pass as conventional. If `emulated`, a zoned file system lies on an ordinary device, which
 * Linux cuts into conventional zones, and whose superblocks stay at their usual places.
 */
export type ZoneOrigin = 'drive' | 'report' | 'inferred' | 'emulated';

/** All zones of a device at one moment. */
export interface ZoneReport {
  readonly origin: ZoneOrigin;
  readonly zones: readonly Zone[];
  /** 0 for no limit. */
  readonly maxActive: number;
}

/** The zones of a device, and what can be done to them besides writing. */
export interface Zones {
  readonly zoneSize: number;
  readonly count: number;
  /** 0 for no limit. */
  readonly maxActive: number;
  readonly activeCount: number;
  readonly origin: ZoneOrigin;
  /** The zone that holds an offset of the device. */
  at(offset: Physical): Zone;
  /** Discards what the zone holds. */
  reset(offset: Physical): void;
  /** Gives up the rest of the zone, which makes it full. */
  finish(offset: Physical): void;
}

/** Begun but not full: drives allow only so many such zones. */
export function isActive({ condition }: Zone): boolean {
  return condition === 'implicitly-open' || condition === 'explicitly-open' || condition === 'closed';
}

/** The drive has given this zone up. */
export function isFailed({ condition }: Zone): boolean {
  return condition === 'read-only' || condition === 'offline';
}

export function withPointer(zone: Zone, written: number): Zone {
  const condition = written === 0 ? 'empty' : written === zone.capacity ? 'full' : 'implicitly-open';
  return { ...zone, written, condition };
}

export function* allZones(zones: Zones): Generator<Zone> {
  for (let index = 0; index < zones.count; index++) yield zones.at(index * zones.zoneSize);
}

export function isZoneSize(size: number): boolean {
  return size >= MIN_ZONE_SIZE && size <= MAX_ZONE_SIZE && 2 ** Math.round(Math.log2(size)) === size;
}

/** Where the superblock logs of a device start. */
export function logStarts(deviceSize: number, zoneSize: number): Physical[] {
  return LOG_STARTS.filter((start) => start + 2 * zoneSize <= deviceSize);
}

/** The shape of a drive whose conventional zones come first. */
export interface Geometry {
  readonly zoneSize: number;
  readonly capacity: number;
  /** 0 for no limit. */
  readonly maxActive: number;
  readonly conventional: number;
}

/** As many empty zones as fit into `size`. */
export function blankReport(size: number, geometry: Geometry, origin: ZoneOrigin = 'report'): ZoneReport {
  const { zoneSize: length, capacity, maxActive, conventional } = geometry;
  const zones = Array.from({ length: Math.floor(size / length) }, (_, index): Zone => {
    const start = index * length;
    return index < conventional
      ? { start, length, capacity: length, isSequential: false, condition: 'no-pointer', written: 0 }
      : { start, length, capacity, isSequential: true, condition: 'empty', written: 0 };
  });
  return { origin, zones, maxActive };
}

export function conventionalReport(size: number, zoneSize: number, origin: ZoneOrigin): ZoneReport {
  return blankReport(size, { zoneSize, capacity: zoneSize, maxActive: 0, conventional: Infinity }, origin);
}

export function reportOf(zones: Zones): ZoneReport {
  return { origin: zones.origin, maxActive: zones.maxActive, zones: [...allZones(zones)] };
}
