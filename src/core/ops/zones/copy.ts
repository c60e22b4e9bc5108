// Moves one device of a zoned file system between a drive and an image.
import { closing } from '../../base/closing.js';
import { BtrkitError, DamageError, orDamage, UsageError } from '../../base/errors.js';
import { MIB, type Physical } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import { formatSize } from '../../base/sizes.js';
import { findSignatures } from '../../device/containers/signatures.js';
import { type Device, readBytes } from '../../device/device.js';
import { namesSameFile } from '../../device/files/mounts.js';
import { openDevices, withDisks } from '../../device/open-devices.js';
import { readAround } from '../../device/read-around.js';
import { attachZones } from '../../device/zoned/attach.js';
import { isZonedDrive } from '../../device/zoned/drive.js';
import { blankDrive, emptied } from '../../device/zoned/format.js';
import { removeReport, writeReport } from '../../device/zoned/report-file.js';
import {
  isActive,
  isFailed,
  LOG_STARTS,
  reportOf,
  type Zone,
  type ZoneReport,
  type Zones,
} from '../../device/zoned/zones.js';
import type { Chunk } from '../../format/chunk-items.js';
import { SUPERBLOCK_SIZE } from '../../format/superblock.js';
import { openForest } from '../../recovery/open-forest.js';
import { ExtentTree } from '../../refs/extent-tree.js';
import { isZero, Reach } from '../../relocation/zone-reach.js';
import type { Forest } from '../../tree/forest.js';
import { assembleVolume } from '../../volume/assemble.js';
import { isHome } from '../../volume/stripe-places.js';
import { superblockStoreOf } from '../../volume/superblock-store.js';
import { type Filling, fitGroups, type Fitting } from './fit.js';
import { guessReports } from './guess.js';

interface CopyOptions {
  readonly force?: boolean;
  readonly dryRun?: boolean;
}

export interface CopyResult {
  readonly zones: number;
  readonly bytes: number;
  /** These were copied as zeros. */
  readonly unreadableBytes: number;
}

/** Reads zones, and goes on past bad sectors: the source may be a failing drive. */
class Transfer implements CopyResult {
  zones = 0;
  bytes = 0;
  unreadableBytes = 0;
  private readonly total: number;
  private readonly buffer = Buffer.allocUnsafe(MIB);

  constructor(
    private readonly source: Device,
    private readonly fillings: ReadonlyMap<Physical, Filling>,
    private readonly observer: Observer,
  ) {
    this.total = [...fillings.values()].reduce((sum, { length }) => sum + length, 0);
  }

  copy(start: Physical, write: (bytes: Buffer, offset: Physical) => void): void {
    const end = start + (this.fillings.get(start)?.length ?? 0);
    const lostBefore = this.unreadableBytes;
    for (let offset = start; offset < end; offset += MIB) {
      const piece = this.buffer.subarray(0, end - offset);
      this.unreadableBytes += new RangeSet(readAround(this.source, piece, offset)).total;
      write(piece, offset);
      this.observer.progress('Copying zones', (this.bytes += piece.length), this.total, 'bytes');
    }
    if (end > start) this.zones++;
    if (this.unreadableBytes > lostBefore)
      this.observer.warn(
        `${this.source.name}: ${this.unreadableBytes - lostBefore} bytes of the zone at ${start} cannot be read, and became zeros`,
      );
  }

  /** For a dry run. */
  readAll(): this {
    for (const start of this.fillings.keys()) this.copy(start, () => {});
    return this;
  }
}

function exactFillings({ zones }: ZoneReport): Map<Physical, Filling> {
  const lengthOf = (zone: Zone): number =>
    zone.condition === 'offline' ? 0 : zone.isSequential ? zone.written : zone.length;
  return new Map(
    zones
      .filter((zone) => lengthOf(zone) > 0)
      .map((zone) => [zone.start, { length: lengthOf(zone), isFinished: false }]),
  );
}

/** Until the superblocks come, the target is no file system. */
function splitOffLogs(starts: Iterable<Physical>, zoneSize: number): { logs: Physical[]; others: Physical[] } {
  const inLogs = new Set(LOG_STARTS.flatMap((start) => [start, start + zoneSize]));
  const all = [...starts];
  return { logs: all.filter((start) => inLogs.has(start)), others: all.filter((start) => !inLogs.has(start)) };
}

function forestOn(source: Device, observer: Observer): Forest {
  return openForest(assembleVolume([source], observer));
}

/** Makes `file` an image with the source's own geometry and pointers. */
function copyToImage(source: Device, zones: Zones, file: Device, observer: Observer, dryRun: boolean): CopyResult {
  const [guess] = zones.origin === 'inferred' ? guessReports(forestOn(source, observer), {}).values() : [];
  const report = guess?.report ?? reportOf(zones);
  const fillings = exactFillings(report);
  const transfer = new Transfer(source, fillings, observer);
  if (dryRun) return transfer.readAll();
  const { logs, others } = splitOffLogs(fillings.keys(), zones.zoneSize);
  file.resize?.(0);
  removeReport(file.name);
  file.resize?.(source.size);
  for (const starts of [others, logs]) {
    for (const start of starts) transfer.copy(start, (bytes, offset) => isZero(bytes) || file.write(bytes, offset));
    file.flush();
  }
  writeReport(file.name, report);
  return transfer;
}

function takesExactCopy(source: Zones, target: ZoneReport): boolean {
  const { zones } = reportOf(source);
  const isAlike = (zone: Zone, other?: Zone): boolean =>
    other?.isSequential === zone.isSequential &&
    other.capacity === zone.capacity &&
    !isFailed(other) &&
    !isFailed(zone);
  return (
    source.origin !== 'inferred' &&
    zones.filter(isActive).length <= (target.maxActive || Infinity) &&
    zones.every((zone, index) => isAlike(zone, target.zones[index]))
  );
}

/** For a drive of another shape: only what the file system needs, as its trees tell. */
function refit(source: Device, target: Device, report: ZoneReport, observer: Observer): Map<Physical, Filling> {
  const forest = forestOn(source, observer);
  const { chunks, superblock } = forest.volume;
  if (superblock.deviceCount > 1)
    throw new BtrkitError(
      'ERR_UNSUPPORTED',
      `${target.name} has other zones than ${source.name}, which is one of several devices`,
      'Use a drive of the same geometry.',
    );
  if (superblock.device.totalBytes > target.size)
    throw new BtrkitError(
      'ENOSPC',
      `${target.name} has ${formatSize(target.size)}, but the file system ${formatSize(superblock.device.totalBytes)}`,
      { remedy: 'shrink' },
    );
  const reach = new Reach(forest);
  const fitting = { name: target.name, report, fillings: new Map<Physical, Filling>() };
  fitGroups(
    new Map(Array.from(chunks, (chunk) => [chunk, reach.ofUse(chunk)])),
    new Map([[superblock.device.devid, fitting]]),
  );
  for (const chunk of chunks) requireOrderInConventionalZones(forest, chunk, fitting);
  return fitting.fillings;
}

/** Without a write pointer, Linux goes on after the highest address in use, and so over data that a drive put later. */
function requireOrderInConventionalZones(forest: Forest, chunk: Chunk, { name, report }: Fitting): void {
  const { chunks } = forest.volume;
  const hasPointers = chunk.stripes.every(({ offset }) => report.zones[offset / report.zones[0].length].isSequential);
  if (hasPointers || !chunks.hasStripeExtents(chunk)) return;
  for (const { start, end } of new ExtentTree(forest).ranges(chunk.start, chunk.start + chunk.length)) {
    for (const { address, places } of chunks.pieces(start, end - start)) {
      if (places.every((place) => isHome(chunk, address, place))) continue;
      const message = `${name}: the block group at ${chunk.start} needs sequential zones, since its data is out of order`;
      throw new BtrkitError('ERR_UNSUPPORTED', message, { remedy: 'format-from-files' });
    }
  }
}

/** Starts the target's logs afresh. A copy that the source lacks comes with the next commit. */
function copyNewestSuperblocks(source: Device, target: Device): void {
  const [from, to] = [source, target].map(superblockStoreOf);
  for (let copy = 0; copy < to.copyCount(target.size); copy++) {
    const bytes = orDamage(() => readBytes(source, from.locate(copy), SUPERBLOCK_SIZE));
    if (!(bytes instanceof DamageError)) to.write(copy, bytes);
    else if (copy === 0) throw bytes;
  }
}

/** Replaces all that `target` holds, after making sure that the file system fits. Both have zones. */
export function copyToDrive(
  source: Device,
  from: Zones,
  target: Device,
  to: Zones,
  observer: Observer,
  dryRun = false,
): CopyResult {
  if (from.zoneSize !== to.zoneSize)
    throw new BtrkitError(
      'ERR_UNSUPPORTED',
      `${source.name} has zones of ${formatSize(from.zoneSize)}, but ${target.name} of ${formatSize(to.zoneSize)}`,
      { remedy: 'format-from-files' },
    );
  const blank = emptied(reportOf(to));
  const isExact = takesExactCopy(from, blank);
  const fillings = isExact ? exactFillings(reportOf(from)) : refit(source, target, blank, observer);
  const transfer = new Transfer(source, fillings, observer);
  if (dryRun) return transfer.readAll();
  // A zone that ends up full is active on the way there, so those come first.
  const staysActive = (start: Physical): number => {
    const { length, isFinished } = fillings.get(start) as Filling;
    return Number(!isFinished && length < to.at(start).capacity);
  };
  const { logs, others } = splitOffLogs(
    [...fillings.keys()].sort((left, right) => staysActive(left) - staysActive(right)),
    to.zoneSize,
  );
  blankDrive(target, to);
  for (const starts of [others, logs]) {
    for (const start of starts) {
      transfer.copy(start, (bytes, offset) => target.write(bytes, offset));
      if (fillings.get(start)?.isFinished && to.at(start).isSequential) to.finish(start);
    }
    target.flush();
  }
  if (!isExact) copyNewestSuperblocks(source, target);
  target.flush();
  return transfer;
}

function copyTo(source: Device, disk: Device, { force, dryRun = false }: CopyOptions, observer: Observer): CopyResult {
  const { zones } = source;
  if (!zones)
    throw new BtrkitError(
      'ERR_NOT_ZONED',
      `${source.name} is neither a zoned drive nor a zoned image`,
      'Copy it with cp or dd.',
    );
  if (!isZonedDrive(disk.name) && !disk.resize)
    throw new UsageError(`${disk.name} is neither a zoned drive nor a file`);
  const target = disk.resize ? disk : attachZones(disk, disk.name, dryRun ? 'read' : 'write');
  const isBlank = target.zones
    ? reportOf(target.zones).zones.every(({ written }) => written === 0) && findSignatures(target).length === 0
    : target.size === 0;
  if (!isBlank && !force) throw new BtrkitError('EEXIST', `${target.name} is not empty`, { remedy: 'force' });
  return target.zones
    ? copyToDrive(source, zones, target, target.zones, observer, dryRun)
    : copyToImage(source, zones, target, observer, dryRun);
}

/** Each of the two is a zoned drive or an image file. */
export function copyZones(
  sourcePath: string,
  targetPath: string,
  options: CopyOptions,
  observer: Observer,
): CopyResult {
  if (namesSameFile(sourcePath, targetPath)) throw new UsageError(`${sourcePath} and ${targetPath} are the same`);
  const sources = openDevices({ paths: [sourcePath] }, 'read', observer);
  return closing(sources, () =>
    withDisks({ paths: [targetPath] }, { writable: true, create: true, observer }, ([disk]) => {
      const result = copyTo(sources[0], disk, options, observer);
      disk.close();
      return result;
    }),
  );
}
