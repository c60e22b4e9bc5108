import { BtrkitError } from '../../base/errors.js';
import type { Physical } from '../../base/numbers.js';
import { isFailed, logStarts, type Zone, type ZoneReport } from '../../device/zoned/zones.js';
import { type Chunk, deviceExtentLength } from '../../format/chunk-items.js';
import { stripeShare } from '../../volume/layout.js';

export interface Filling {
  /** How many bytes from the zone's start matter. */
  readonly length: number;
  /** The rest of the zone is given up. */
  readonly isFinished: boolean;
}

/** A device's empty zones, and by their start how those of block groups are to be filled. */
export interface Fitting {
  readonly name: string;
  readonly report: ZoneReport;
  readonly fillings: Map<Physical, Filling>;
}

function zoneFor({ name, report }: Fitting, chunk: Chunk, offset: Physical, length: number): Zone {
  const zoneSize = report.zones[0].length;
  const zone: Zone | undefined = report.zones[offset / zoneSize];
  const refuse = (fault: string): never => {
    throw new BtrkitError(
      'ENOSPC',
      `${name}: the block group at ${chunk.start} needs zone ${offset / zoneSize}, ${fault}`,
    );
  };
  if (zone?.length !== deviceExtentLength(chunk)) return refuse('which does not exist');
  if (isFailed(zone)) refuse(`which is ${zone.condition}`);
  if (length > zone.capacity) refuse(`to hold ${length} bytes, but its capacity is ${zone.capacity}`);
  return zone;
}

/**
 * Works out the fillings of devices, which are given by id, from how far each group reaches. Where the limit on active
 * zones demands it, groups are finished: last the newest of each type, and else those with the least room first.
 */
export function fitGroups(reaches: ReadonlyMap<Chunk, number>, devices: ReadonlyMap<number, Fitting>): void {
  const slots = new Map<Fitting, number>();
  for (const fitting of devices.values()) {
    const { zones, maxActive } = fitting.report;
    slots.set(fitting, (maxActive || Infinity) - logStarts(zones.length * zones[0].length, zones[0].length).length);
  }
  const newest = new Set(new Map(Array.from(reaches.keys(), (chunk) => [chunk.type, chunk])).values());
  const groups = [...reaches].sort(
    ([left, leftReach], [right, rightReach]) =>
      Number(newest.has(right)) - Number(newest.has(left)) || leftReach - rightReach,
  );
  for (const [chunk, reach] of groups) {
    const stripes = chunk.stripes.flatMap(({ devid, offset }, stripe) => {
      const fitting = devices.get(devid);
      const length = stripeShare(chunk, stripe, reach);
      return fitting ? [{ fitting, length, zone: zoneFor(fitting, chunk, offset, length) }] : [];
    });
    const active = stripes.filter(({ zone, length }) => zone.isSequential && length > 0 && length < zone.capacity);
    const count = (change: number): void =>
      active.forEach(({ fitting }) => slots.set(fitting, (slots.get(fitting) ?? 0) + change));
    count(-1);
    const isFinished = active.some(({ fitting }) => (slots.get(fitting) ?? 0) < 0);
    if (isFinished) count(1);
    for (const { fitting, zone, length } of stripes) fitting.fillings.set(zone.start, { length, isFinished });
  }
}
