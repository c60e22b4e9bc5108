// Works out the zones of an image that has lost its report, from what its bytes show.
import { BtrkitError, UsageError } from '../../base/errors.js';
import { KIB, MIB } from '../../base/numbers.js';
import { type Device, peekBytes } from '../../device/device.js';
import { geometryOf, type ZoneOptions } from '../../device/zoned/format.js';
import { ZonedDevice } from '../../device/zoned/zoned-device.js';
import {
  blankReport,
  type Geometry,
  withPointer,
  type Zone,
  ZONE_SECTOR,
  type ZoneReport,
} from '../../device/zoned/zones.js';
import type { Chunk } from '../../format/chunk-items.js';
import { SUPERBLOCK_SIZE } from '../../format/superblock.js';
import { isKeptForSuperblocks } from '../../alloc/zoned/free-zones.js';
import { Forest } from '../../tree/forest.js';
import { mapStripeExtents } from '../../tree/stripe-extents.js';
import { zonesOf } from '../../volume/group-zones.js';
import { stripeShare } from '../../volume/layout.js';
import { SuperblockLog } from '../../volume/superblock-log.js';
import { type Member, Volume } from '../../volume/volume.js';
import { fitGroups, type Fitting } from './fit.js';
import { looksUnwritten, Reach } from '../../relocation/zone-reach.js';

/** So much of a zone without a group is looked at to tell whether it was written. */
const PROBE_LENGTH = 64 * KIB;

export interface GuessedReport {
  readonly geometry: Geometry;
  readonly report: ZoneReport;
}

function capacityOfLogs(device: Device): number | undefined {
  return SuperblockLog.allOf(device)
    .flatMap(({ pair }) => pair)
    .find(({ condition }) => condition === 'full')?.capacity;
}

/** The fullest group shows the capacity, if it ends evenly and was left for another. */
function guessCapacity(zoneSize: number, logZones: readonly Zone[], reaches: ReadonlyMap<Chunk, number>): number {
  const filled = Array.from(reaches, ([chunk, reach]) => ({ chunk, written: stripeShare(chunk, 0, reach) }));
  const furthest = [...filled, ...logZones].reduce((most, { written }) => Math.max(most, written), 0);
  const newest = new Map(Array.from(reaches.keys(), (chunk) => [chunk.type, chunk]));
  const wasLeft = filled.some(({ chunk, written }) => written === furthest && newest.get(chunk.type) !== chunk);
  return wasLeft && furthest % MIB === 0 && furthest >= zoneSize / 2 ? Math.min(furthest, zoneSize) : zoneSize;
}

function guessGeometry(
  forest: Forest,
  device: Device,
  reaches: ReadonlyMap<Chunk, number>,
  options: ZoneOptions,
): Geometry {
  const { zoneSize } = zonesOf(forest.volume, device);
  const logZones = SuperblockLog.allOf(device).flatMap(({ pair }) => pair);
  const isOverwritten = logZones[0].written === SUPERBLOCK_SIZE && logZones[1].written === 0;
  // A log would have kept the superblocks of the earlier commits.
  const hadEarlierCommits = forest.volume.superblock.backups.filter(({ treeRoot }) => treeRoot !== 0).length > 1;
  const geometry = geometryOf({
    zoneSize,
    zoneCapacity: options.zoneCapacity ?? capacityOfLogs(device) ?? guessCapacity(zoneSize, logZones, reaches),
    maxActiveZones: options.maxActiveZones,
    conventionalZones: options.conventionalZones ?? (isOverwritten && hadEarlierCommits ? 2 : 0),
  });
  if (geometry.conventional > 0 && !isOverwritten)
    throw new UsageError(`${device.name} has a log of superblocks, so its first zones are not conventional`);
  const misfit = logZones.find(({ condition, written }) =>
    condition === 'full' ? written !== geometry.capacity : written > geometry.capacity,
  );
  if (misfit)
    throw new UsageError(
      `${device.name} has a superblock log of ${misfit.written} bytes, which does not fit a capacity of ${geometry.capacity}`,
    );
  return geometry;
}

function filledZones(device: Device, { report, fillings }: Fitting): Zone[] {
  const logs = new Map(
    SuperblockLog.allOf(device).flatMap(({ pair }) => pair.map(({ start, written }) => [start, written])),
  );
  const zones = report.zones.map((zone) => {
    if (!zone.isSequential) return zone;
    const filling = fillings.get(zone.start);
    if (filling) return withPointer(zone, filling.isFinished ? zone.capacity : filling.length);
    if (isKeptForSuperblocks(zone.start, zone.length)) return withPointer(zone, logs.get(zone.start) ?? 0);
    return looksUnwritten(peekBytes(device, zone.start, PROBE_LENGTH)) ? zone : withPointer(zone, zone.capacity);
  });
  const start = zones.length * zones[0].length;
  const length = device.size - start;
  if (length % ZONE_SECTOR !== 0)
    throw new BtrkitError('ERR_ZONE_REPORT', `${device.name} is truncated: it ends inside a sector`);
  return length === 0
    ? zones
    : [...zones, { start, length, capacity: length, isSequential: true, condition: 'empty', written: 0 }];
}

function inferredMembers({ members }: Volume): [number, Member][] {
  return [...members].filter(([, { device }]) => device.zones?.origin === 'inferred');
}

/** By device id, for the devices whose zones are inferred. */
export function guessReports(forest: Forest, options: ZoneOptions): Map<number, GuessedReport> {
  const { volume } = forest;
  const reach = new Reach(forest);
  const reaches = new Map<Chunk, number>();
  // What a drive reads beyond the capacity is anybody's guess.
  const [{ device: first }] = volume.members.values();
  const capacity = options.zoneCapacity ?? capacityOfLogs(first);
  const total = [...volume.chunks].length;
  for (const chunk of volume.chunks) {
    volume.observer.progress('Looking for write pointers', reaches.size, total);
    reaches.set(chunk, reach.ofBytes(chunk, capacity));
  }
  const devices = inferredMembers(volume).map(([devid, { device }]) => {
    const geometry = guessGeometry(forest, device, reaches, options);
    const fitting: Fitting = { name: device.name, report: blankReport(device.size, geometry), fillings: new Map() };
    return { devid, device, geometry, fitting };
  });
  fitGroups(reaches, new Map(devices.map(({ devid, fitting }) => [devid, fitting])));
  return new Map(
    devices.map(({ devid, device, geometry, fitting }) => [
      devid,
      { geometry, report: { ...fitting.report, zones: filledZones(device, fitting) } },
    ]),
  );
}

/** The same file system, for reading, with the zones that `guessReports` finds in place of the inferred ones. */
export function withGuessedZones(forest: Forest): Forest {
  const { superblock, members, observer, chunks } = forest.volume;
  if (inferredMembers(forest.volume).length === 0) return forest;
  const guesses = guessReports(forest, {});
  const guessed = Array.from(members, ([devid, member]): [number, Member] => {
    const report = guesses.get(devid)?.report;
    return [
      devid,
      report ? { ...member, device: new ZonedDevice(member.device, { ...report, origin: 'inferred' }) } : member,
    ];
  });
  const volume = new Volume(superblock, new Map(guessed), observer);
  for (const chunk of chunks) volume.chunks.set(chunk);
  const guessedForest = new Forest(volume);
  mapStripeExtents(guessedForest);
  return guessedForest;
}
