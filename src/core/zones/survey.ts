// What each zone of a file system holds.
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical, Physical } from '../base/numbers.js';
import type { Device } from '../device/device.js';
import { allZones, isFailed, type Zone, type ZoneOrigin, type Zones } from '../device/zoned/zones.js';
import { type Chunk, dataStripeCount, GroupFlag } from '../format/chunk-items.js';
import { isKeptForSuperblocks } from '../space/zoned/free-zones.js';
import type { Forest } from '../tree/forest.js';
import { requireZoned, zonesOf } from '../volume/group-zones.js';
import { type LogZoneState, SuperblockLog } from '../volume/superblock-log.js';
import { withGuessedZones } from './guess.js';
import { Reach } from './reach.js';
import { type GroupUsage, groupUsage } from './usage.js';

export type GroupKind = 'data' | 'metadata' | 'system';
/** `reserved` zones are never used, `stray` ones were written without a commit, `outside` ones lie past the file system. */
export type ZoneRole = GroupKind | 'superblock' | 'reserved' | 'unallocated' | 'stray' | 'outside';

export interface Amounts {
  used: number;
  /** Dead, or beyond the capacity. */
  unusable: number;
  /** The part of `unusable` that a reset gives back. */
  reclaimable: number;
  free: number;
}

/** One zone, or `count` that follow each other. Then the amounts are their sums, and `zone` is the first. */
export interface ZoneRun extends Amounts {
  readonly index: number;
  count: number;
  readonly zone: Zone;
  readonly role: ZoneRole;
  /** Each of these two only if all the zones have the same. */
  pointer: number | undefined;
  group: Logical | undefined;
}

export interface LogSurvey {
  readonly firstZone: number;
  readonly states: readonly LogZoneState[];
  readonly newest: Physical | undefined;
  readonly fault: string | undefined;
}

export interface DeviceSurvey {
  readonly devid: number;
  readonly name: string;
  readonly origin: ZoneOrigin;
  readonly zoneSize: number;
  readonly activeCount: number;
  readonly maxActive: number;
  readonly logs: readonly LogSurvey[];
  readonly zones: readonly ZoneRun[];
}

export interface ZoneSurvey {
  readonly devices: readonly DeviceSurvey[];
  /** In logical bytes, as Linux counts them: mirrors count once. */
  readonly totals: Record<GroupKind, Amounts & { groups: number }>;
}

export function kindOf({ type }: Chunk): GroupKind {
  return type & GroupFlag.DATA ? 'data' : type & GroupFlag.SYSTEM ? 'system' : 'metadata';
}

function addTo(sum: Amounts, more: Amounts): void {
  sum.used += more.used;
  sum.unusable += more.unusable;
  sum.reclaimable += more.reclaimable;
  sum.free += more.free;
}

function amountsOf({ used, dead, free }: GroupUsage, length: number, stripes = 1): Amounts {
  const share = (bytes: number): number => Math.round(bytes / stripes);
  return { used: share(used), unusable: share(length - used - free), reclaimable: share(dead), free: share(free) };
}

function roleWithoutGroup(zone: Zone, zones: Zones, logs: readonly SuperblockLog[], totalBytes: number): ZoneRole {
  if (logs.some(({ start }) => zone.start === start || zone.start === start + zones.zoneSize)) return 'superblock';
  if (zone.start + zone.length > totalBytes) return 'outside';
  if (isKeptForSuperblocks(zone.start, zones.zoneSize) || isFailed(zone) || zone.length < zones.zoneSize)
    return 'reserved';
  return zone.written > 0 ? 'stray' : 'unallocated';
}

function amountsWithoutGroup({ written, capacity }: Zone, role: ZoneRole): Amounts {
  const dead = role === 'stray' ? written : 0;
  const free = role === 'unallocated' || role === 'superblock' || role === 'stray' ? capacity - written : 0;
  return { used: role === 'superblock' ? written : 0, unusable: dead, reclaimable: dead, free };
}

function surveyDevice(
  forest: Forest,
  devid: number,
  device: Device,
  usages: ReadonlyMap<Chunk, GroupUsage>,
): DeviceSurvey {
  const zones = zonesOf(forest.volume, device);
  const { origin, zoneSize, activeCount, maxActive } = zones;
  const totalBytes = forest.volume.members.get(devid)?.superblock.device.totalBytes ?? device.size;
  const logs = SuperblockLog.allOf(device);
  const groupAt = new Map<number, Chunk>();
  for (const chunk of usages.keys()) {
    for (const stripe of chunk.stripes) if (stripe.devid === devid) groupAt.set(stripe.offset / zoneSize, chunk);
  }
  const runs = Array.from(allZones(zones), (zone, index): ZoneRun => {
    const chunk = groupAt.get(index);
    const usage = chunk && usages.get(chunk);
    const role = chunk ? kindOf(chunk) : roleWithoutGroup(zone, zones, logs, totalBytes);
    const { used, unusable, reclaimable, free } = usage
      ? amountsOf(usage, chunk.length, dataStripeCount(chunk.profile, chunk.stripes.length))
      : amountsWithoutGroup(zone, role);
    const pointer = zone.isSequential ? zone.written : undefined;
    return { index, count: 1, zone, role, pointer, group: chunk?.start, used, unusable, reclaimable, free };
  });
  const logSurveys = logs.map((log) => ({
    firstZone: log.start / zoneSize,
    states: log.states,
    newest: log.newest(),
    fault: log.fault,
  }));
  return { devid, name: device.name, origin, zoneSize, activeCount, maxActive, logs: logSurveys, zones: runs };
}

/** A group whose item cannot be read is passed to `onDamage`, and counts as wholly used. */
export function surveyZones(opened: Forest, onDamage: (error: DamageError) => void): ZoneSurvey {
  requireZoned(opened.volume);
  const forest = withGuessedZones(opened);
  const { volume } = forest;
  const reach = new Reach(forest);
  const nothing = { groups: 0, used: 0, unusable: 0, reclaimable: 0, free: 0 };
  const totals = { data: { ...nothing }, metadata: { ...nothing }, system: { ...nothing } };
  const usages = new Map<Chunk, GroupUsage>();
  for (const chunk of volume.chunks) {
    let usage = orDamage(() => groupUsage(forest, chunk, reach));
    if (usage instanceof DamageError) {
      onDamage(usage);
      usage = { capacity: chunk.length, used: chunk.length, dead: 0, free: 0 };
    }
    usages.set(chunk, usage);
    totals[kindOf(chunk)].groups++;
    addTo(totals[kindOf(chunk)], amountsOf(usage, chunk.length));
  }
  return {
    totals,
    devices: Array.from(volume.members, ([devid, { device }]) => surveyDevice(forest, devid, device, usages)),
  };
}

/** Joins neighbours of one role, type, capacity and condition for which `areAlike` holds too. */
export function foldZones(zones: readonly ZoneRun[], areAlike: (left: ZoneRun, right: ZoneRun) => boolean): ZoneRun[] {
  const runs: ZoneRun[] = [];
  zones.forEach((next, index) => {
    const [last, run] = [zones[index - 1], runs[runs.length - 1]];
    const joins =
      index > 0 &&
      last.role === next.role &&
      last.zone.condition === next.zone.condition &&
      last.zone.capacity === next.zone.capacity &&
      areAlike(last, next);
    if (!joins) return void runs.push({ ...next });
    run.count++;
    if (run.group !== next.group) run.group = undefined;
    if (run.pointer !== next.pointer) run.pointer = undefined;
    addTo(run, next);
  });
  return runs;
}
