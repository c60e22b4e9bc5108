import { GIB, MIB, type Physical } from '../../base/numbers.js';

/** What Linux demands of a drive before it mounts it. */
export const MIN_ZONE_SIZE = 4 * MIB;
export const MAX_ZONE_SIZE = 8 * GIB;
export const MIN_ACTIVE_ZONES = 8;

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

/** All zones of a device at one moment. */
export interface ZoneReport {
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
  /** The image has no zone report, so all this is worked out from its bytes. */
  readonly isInferred: boolean;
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
