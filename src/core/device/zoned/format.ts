// Makes drives and image files ready for a new zoned file system.
import { BtrkitError, UsageError } from '../../base/errors.js';
import { alignDown, KIB, MIB } from '../../base/numbers.js';
import { optionName } from '../../base/remedy.js';
import { formatSize } from '../../base/sizes.js';
import { SUPERBLOCK_SIZE } from '../../format/superblock.js';
import { wipeSignatures } from '../containers/signatures.js';
import type { Device } from '../device.js';
import { attachZones } from './attach.js';
import { isZonedDrive } from './drive.js';
import { erase } from './image-keeper.js';
import { readReport, removeReport, writeReport } from './report-file.js';
import { ZonedDevice } from './zoned-device.js';
import {
  allZones,
  blankReport,
  conventionalReport,
  type Geometry,
  isFailed,
  isZoneSize,
  logStarts,
  MIN_ACTIVE_ZONES,
  withPointer,
  type ZoneReport,
  type Zones,
} from './zones.js';

/** That of SMR disks, and the one that mkfs.btrfs emulates. */
const DEFAULT_ZONE_SIZE = 256 * MIB;
const CAPACITY_UNIT = 4 * KIB;
const MIN_CAPACITY = MIB;
/** Each takes a line of the report, which every commit rewrites. */
const MAX_ZONE_COUNT = 1_000_000;

export interface ZoneOptions {
  readonly zoneSize?: number;
  readonly zoneCapacity?: number;
  /** 0 for no limit. */
  readonly maxActiveZones?: number;
  readonly conventionalZones?: number;
}

export function hasZoneOptions({ zoneSize, zoneCapacity, maxActiveZones, conventionalZones }: ZoneOptions): boolean {
  return [zoneSize, zoneCapacity, maxActiveZones, conventionalZones].some((value) => value !== undefined);
}

/** Refuses a drive that Linux could not mount. */
export function geometryOf(options: ZoneOptions, defaultSize = DEFAULT_ZONE_SIZE): Geometry {
  const {
    zoneSize = defaultSize,
    zoneCapacity: capacity = zoneSize,
    maxActiveZones: maxActive = 0,
    conventionalZones: conventional = 0,
  } = options;
  if (!isZoneSize(zoneSize))
    throw new UsageError(`${optionName('zoneSize')} must be a power of two from 4M to 8G, not ${zoneSize}`);
  if (capacity > zoneSize || capacity < MIN_CAPACITY || capacity % CAPACITY_UNIT !== 0)
    throw new UsageError(
      `${optionName('zoneCapacity')} must be a multiple of 4K from 1M to the zone size, ${formatSize(zoneSize)}, not ${capacity}`,
    );
  if (!Number.isInteger(maxActive) || (maxActive !== 0 && maxActive < MIN_ACTIVE_ZONES))
    throw new UsageError(`${optionName('maxActiveZones')} must be at least ${MIN_ACTIVE_ZONES}, or 0 for no limit`);
  if (!Number.isInteger(conventional) || conventional < 0)
    throw new UsageError(`${optionName('conventionalZones')} must be 0 or more`);
  return { zoneSize, capacity, maxActive, conventional };
}

/** The same zones, with nothing in them. */
export function emptied(report: ZoneReport): ZoneReport {
  return {
    ...report,
    zones: report.zones.map((zone) =>
      zone.isSequential ? withPointer(zone, 0) : { ...zone, condition: 'no-pointer' },
    ),
  };
}

/** Replaces all that a file holds by empty zones. The old file system is gone before its report is. */
function blankImage(file: Device, path: string, report: ZoneReport): Device {
  const last = report.zones[report.zones.length - 1];
  file.resize?.(0);
  file.flush();
  removeReport(path);
  file.resize?.(last.start + last.length);
  file.flush();
  writeReport(path, report);
  return attachZones(file, path, 'write');
}

/** The superblocks go first, so that a power cut leaves no file system rather than a hollow one. */
export function blankDrive(drive: Device, zones: Zones, size = drive.size): void {
  for (const start of logStarts(drive.size, zones.zoneSize)) {
    if (!zones.at(start).isSequential) erase(drive, start, start + (start === 0 ? MIB : SUPERBLOCK_SIZE));
    for (const offset of [start, start + zones.zoneSize]) if (zones.at(offset).isSequential) zones.reset(offset);
  }
  drive.flush();
  for (const zone of allZones(zones))
    if (zone.start < size && zone.isSequential && !isFailed(zone)) zones.reset(zone.start);
}

/** A device as it will be, and the step that destroys what it holds and gives the device to write to. */
export interface ZonedTarget {
  readonly report: ZoneReport;
  blank(): Device;
}

function driveTarget(device: Device, path: string, options: ZoneOptions, size: number | undefined): ZonedTarget {
  const drive = attachZones(device, path, 'write');
  const zones = drive.zones as Zones;
  const all = [...allZones(zones)];
  const actual: Required<ZoneOptions> = {
    zoneSize: zones.zoneSize,
    zoneCapacity: (all.find((zone) => zone.isSequential) ?? all[0]).capacity,
    maxActiveZones: zones.maxActive,
    conventionalZones: all.filter((zone) => !zone.isSequential).length,
  };
  for (const [name, value] of Object.entries(actual)) {
    if ((options[name as keyof ZoneOptions] ?? value) === value) continue;
    const flag = optionName(name as keyof ZoneOptions);
    throw new UsageError(`${path} is a zoned drive, whose ${flag} is ${value}`, 'Leave the flag out.');
  }
  if (zones.maxActive > 0 && zones.maxActive < MIN_ACTIVE_ZONES)
    throw new BtrkitError(
      'ERR_UNSUPPORTED',
      `${path} allows ${zones.maxActive} active zones, and btrfs needs ${MIN_ACTIVE_ZONES}`,
    );
  const blank = (): Device => {
    blankDrive(drive, zones, size);
    return drive;
  };
  return { report: emptied({ origin: 'drive', zones: all, maxActive: zones.maxActive }), blank };
}

function emulatedTarget(device: Device, options: ZoneOptions): ZonedTarget {
  if (hasZoneOptions({ ...options, zoneSize: undefined }))
    throw new UsageError(
      `${device.name} is neither a zoned drive nor a whole file, so its zones are all conventional`,
      `Give only ${optionName('zoneSize')}.`,
    );
  const report = conventionalReport(device.size, geometryOf(options).zoneSize, 'emulated');
  const blank = (): Device => {
    wipeSignatures(device);
    return new ZonedDevice(device, report);
  };
  return { report, blank };
}

function imageTarget(file: Device, path: string, options: ZoneOptions, size: number | undefined): ZonedTarget {
  const former =
    hasZoneOptions(options) || (size ?? file.size) !== file.size || file.size === 0
      ? undefined
      : readReport(path, file.size);
  const geometry = geometryOf(options);
  const whole = alignDown(size ?? file.size, geometry.zoneSize);
  if (whole / geometry.zoneSize > MAX_ZONE_COUNT)
    throw new UsageError(`${path} would have more than ${MAX_ZONE_COUNT} zones`, { remedy: 'fewer-zones' });
  const report = former ? emptied(former) : blankReport(whole, geometry);
  if (geometry.conventional > report.zones.length)
    throw new UsageError(
      `${optionName('conventionalZones')} is ${geometry.conventional}, but ${path} has only ${report.zones.length} zones`,
    );
  return { report, blank: () => blankImage(file, path, report) };
}

/**
 * Changes nothing yet. A drive has its own geometry. A file becomes a zoned image of `size`, cut to whole zones; if it
 * is one already and no option says otherwise, it keeps its geometry. Any other device gets emulated zones.
 */
export function zonedTarget(device: Device, path: string, options: ZoneOptions, size?: number): ZonedTarget {
  if (isZonedDrive(path)) return driveTarget(device, path, options, size);
  return device.resize ? imageTarget(device, path, options, size) : emulatedTarget(device, options);
}
