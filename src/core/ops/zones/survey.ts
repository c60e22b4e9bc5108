// What each zone of a file system holds.
import { isKeptForSuperblocks } from '../../alloc/zoned/free-zones.js';
import { DamageError, orDamage } from '../../base/errors.js';
import type { Logical, Physical } from '../../base/numbers.js';
import type { Device } from '../../device/device.js';
import { isFailed, type Zone, type ZoneOrigin, type Zones } from '../../device/zoned/zones.js';
import { type Chunk, deviceExtentLength, GroupFlag } from '../../format/chunk-items.js';
import { ExtentTree } from '../../refs/extent-tree.js';
import { usageReader } from '../../relocation/zone-usage.js';
import type { Forest } from '../../tree/forest.js';
import { requireZoned, zonesOf } from '../../volume/group-zones.js';
import { type PhysicalAddress, stripeAt, stripeShare } from '../../volume/layout.js';
import { type LogZoneState, SuperblockLog } from '../../volume/superblock-log.js';
import { withGuessedZones } from './guess.js';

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
  readonly count: number;
  readonly zoneAt: (index: number) => ZoneRun;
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

/** The block groups, with their amounts in columns: an object for each would cost a large drive most of its time. */
interface Groups {
  readonly chunks: readonly Chunk[];
  readonly used: Float64Array;
  readonly dead: Float64Array;
  readonly free: Float64Array;
}

function amountsOf(groups: Groups, index: number): Amounts {
  const used = groups.used[index];
  const free = groups.free[index];
  return { used, unusable: groups.chunks[index].length - used - free, reclaimable: groups.dead[index], free };
}

/** For one stripe of a striped group. A drive may reorder what it is given, but that stays within the zone. */
function amountsOfStripe(forest: Forest, chunk: Chunk, place: PhysicalAddress, whole: Amounts): Amounts {
  const share = (offset: number): number => stripeShare(chunk, stripeAt(chunk, place), offset);
  const extents = orDamage(() => [...new ExtentTree(forest).ranges(chunk.start, chunk.start + chunk.length)]);
  const written = whole.used + whole.reclaimable;
  const live =
    extents instanceof DamageError
      ? share(whole.used)
      : extents.reduce((sum, { start, end }) => sum + share(end - chunk.start) - share(start - chunk.start), 0);
  const used = Math.min(live, share(written));
  const free = share(written + whole.free) - share(written);
  return { used, unusable: deviceExtentLength(chunk) - used - free, reclaimable: share(written) - used, free };
}

function measureGroups(forest: Forest, onDamage: (error: DamageError) => void): Groups {
  const chunks = [...forest.volume.chunks];
  const [used, dead, free] = Array.from({ length: 3 }, () => new Float64Array(chunks.length));
  const usageOf = usageReader(forest);
  chunks.forEach((chunk, index) => {
    const usage = orDamage(() => usageOf(chunk));
    if (usage instanceof DamageError) {
      onDamage(usage);
      used[index] = chunk.length;
    } else {
      used[index] = usage.used;
      dead[index] = usage.dead;
      free[index] = usage.free;
    }
  });
  return { chunks, used, dead, free };
}

/** For each zone the index of its group, or -1. */
function groupsByZone({ chunks }: Groups, devid: number, { count, zoneSize }: Zones): Int32Array {
  const groupAt = new Int32Array(count).fill(-1);
  chunks.forEach(({ stripes }, index) => {
    for (const stripe of stripes) if (stripe.devid === devid) groupAt[stripe.offset / zoneSize] = index;
  });
  return groupAt;
}

function surveyDevice(forest: Forest, devid: number, device: Device, groups: Groups): DeviceSurvey {
  const zones = zonesOf(forest.volume, device);
  const { origin, zoneSize, count, activeCount, maxActive } = zones;
  const totalBytes = forest.volume.members.get(devid)?.superblock.device.totalBytes ?? device.size;
  const logs = SuperblockLog.allOf(device);
  const groupAt = groupsByZone(groups, devid, zones);
  const zoneAt = (index: number): ZoneRun => {
    const zone = zones.at(index * zoneSize);
    const chunk = groupAt[index] < 0 ? undefined : groups.chunks[groupAt[index]];
    const role = chunk ? kindOf(chunk) : roleWithoutGroup(zone, zones, logs, totalBytes);
    const whole = chunk ? amountsOf(groups, groupAt[index]) : amountsWithoutGroup(zone, role);
    const { used, unusable, reclaimable, free } = chunk?.profile.striped
      ? amountsOfStripe(forest, chunk, { devid, offset: zone.start }, whole)
      : whole;
    const pointer = zone.isSequential ? zone.written : undefined;
    return { index, count: 1, zone, role, pointer, group: chunk?.start, used, unusable, reclaimable, free };
  };
  const logSurveys = logs.map((log) => ({
    firstZone: log.start / zoneSize,
    states: log.states,
    newest: log.newest(),
    fault: log.fault,
  }));
  return { devid, name: device.name, origin, zoneSize, activeCount, maxActive, logs: logSurveys, count, zoneAt };
}

/** A group whose item cannot be read is passed to `onDamage`, and counts as wholly used. */
export function surveyZones(opened: Forest, onDamage: (error: DamageError) => void): ZoneSurvey {
  requireZoned(opened.volume);
  const forest = withGuessedZones(opened);
  const groups = measureGroups(forest, onDamage);
  const nothing = { groups: 0, used: 0, unusable: 0, reclaimable: 0, free: 0 };
  const totals = { data: { ...nothing }, metadata: { ...nothing }, system: { ...nothing } };
  groups.chunks.forEach((chunk, index) => {
    const total = totals[kindOf(chunk)];
    total.groups++;
    addTo(total, amountsOf(groups, index));
  });
  return {
    totals,
    devices: Array.from(forest.volume.members, ([devid, { device }]) => surveyDevice(forest, devid, device, groups)),
  };
}

/**
 * Joins neighbours of one role, type, capacity and condition for which `areAlike` holds too. It stops as soon as there
 * are more runs than `limit`.
 */
export function foldZones(
  { count, zoneAt }: DeviceSurvey,
  areAlike: (left: ZoneRun, right: ZoneRun) => boolean,
  limit = Infinity,
): ZoneRun[] {
  const runs: ZoneRun[] = [];
  let last: ZoneRun | undefined;
  for (let index = 0; index < count && runs.length <= limit; index++) {
    const next = zoneAt(index);
    const joins =
      last?.role === next.role &&
      last.zone.condition === next.zone.condition &&
      last.zone.capacity === next.zone.capacity &&
      areAlike(last, next);
    last = next;
    if (!joins) {
      runs.push({ ...next });
      continue;
    }
    const run = runs[runs.length - 1];
    run.count++;
    if (run.group !== next.group) run.group = undefined;
    if (run.pointer !== next.pointer) run.pointer = undefined;
    addTo(run, next);
  }
  return runs;
}
