import { BtrkitError, UsageError } from '../base/errors.js';
import type { Device } from '../device/device.js';
import { placeIn } from '../device/find-partition.js';
import { MemoryDevice } from '../device/memory-device.js';
import { type ImageSource, openForFormatting, withDisks } from '../device/open-devices.js';
import { findSignatures, wipeSignatures } from '../device/signatures.js';
import { isZonedDrive } from '../device/zoned/drive.js';
import { geometryOf } from '../device/zoned/format.js';
import { removeReport, reportPathOf } from '../device/zoned/report-file.js';
import { isLocalStream } from '../host/local-stream.js';
import { type MadeFileSystem, makeFileSystem, type MakeOptions } from './make-file-system.js';
import { resolveSettings, type Settings } from './settings.js';
import { prepareZonedDevices } from './zoned.js';

export interface FormatImageOptions extends MakeOptions {
  /** Overwrites a file system or a partition table. */
  readonly force?: boolean;
  /** Does not discard what the devices hold. */
  readonly nodiscard?: boolean;
}

const TRIAL_ZONES = 2 ** 14;

function requireBlank(device: Device): void {
  const [found] = findSignatures(device);
  if (found) throw new BtrkitError('EEXIST', `${device.name} holds ${found.name}`, 'Add -f to overwrite it.');
}

/** For a dry run: a device of the same size and kind, or an empty file where there is none yet. */
function standIn(path: string, source: ImageSource): Device {
  const like = ({ name, size, sectorSize, resize }: Partial<Device>): Device =>
    Object.assign(new MemoryDevice(name ?? path, size ?? 0), { sectorSize, resize: resize && (() => {}) });
  try {
    return withDisks({ ...source, paths: [path] }, {}, ([disk]) => {
      const device = like(placeIn(disk, source));
      disk.close();
      return device;
    });
  } catch (error) {
    if (error instanceof BtrkitError && error.code === 'ENOENT') return like({ resize() {} });
    throw error;
  }
}

function clear(device: Device, path: string, limit: number, discards: boolean): void {
  if (device.resize) removeReport(path);
  if (device.size === 0) return;
  wipeSignatures(device);
  if (discards) device.discard?.(0, Math.min(device.size, limit));
}

/** Zones must exist before the first write, so new zoned files without a size are measured by a dry run first. */
function leastZonedSize(
  source: ImageSource,
  options: FormatImageOptions,
  { features, size, tar }: Settings,
): number | undefined {
  const isNew = (path: string): boolean => standIn(path, source).size === 0;
  if (!features.has('zoned') || size !== undefined || !source.paths.every(isNew)) return undefined;
  if (tar === '-' || (tar !== undefined && isLocalStream(tar)))
    throw new UsageError('a new zoned image cannot be sized from an archive in a pipe', 'Give the size with -b.');
  const trial = { ...options, size: TRIAL_ZONES * geometryOf(options).zoneSize, dryRun: true };
  return Math.max(...formatImage(source, trial).devices.map(({ neededSize }) => neededSize));
}

/** Makes a file system in files, partitions or drives. If it fails, a file that it made is removed. */
export function formatImage(source: ImageSource, given: FormatImageOptions = {}): MadeFileSystem {
  const { paths } = source;
  const { dryRun, force, nodiscard, observer, features = [] } = given;
  const exclude = paths.flatMap((path) => [path, reportPathOf(path)]);
  const options = { ...given, exclude, features: paths.some(isZonedDrive) ? [...features, 'zoned'] : features };
  options.size = leastZonedSize(source, options, resolveSettings(options, paths.length)) ?? options.size;
  const opened = dryRun ? paths.map((path) => standIn(path, source)) : openForFormatting(source, observer);
  const wasEmpty = opened.map(({ size }) => size === 0 && !dryRun);
  let devices = opened;
  try {
    if (!force && !dryRun) opened.forEach(requireBlank);
    return makeFileSystem(opened, options, (settings, limits, isDryRun) => {
      if (settings.features.has('zoned'))
        devices = prepareZonedDevices(opened, paths, settings, { ...options, dryRun: isDryRun });
      else if (!isDryRun) opened.forEach((device, index) => clear(device, paths[index], limits[index], !nodiscard));
      return devices;
    });
  } catch (error) {
    opened.forEach((device, index) => wasEmpty[index] && device.resize?.(0));
    throw error;
  } finally {
    for (const device of devices) device.close();
    opened.forEach((device, index) => wasEmpty[index] && device.size === 0 && removeReport(paths[index]));
  }
}
