import { type ByteString, toBuffer } from '../../base/byte-string.js';
import { BtrkitError, orError, UsageError } from '../../base/errors.js';
import { silentObserver } from '../../base/observer.js';
import { formatSize } from '../../base/sizes.js';
import { placeIn } from '../../device/containers/find-partition.js';
import { findSignatures, wipeSignatures } from '../../device/containers/signatures.js';
import type { Device } from '../../device/device.js';
import { namesSameFile } from '../../device/files/mounts.js';
import { type ImageSource, openForFormatting, withDisks } from '../../device/open-devices.js';
import { MemoryDevice } from '../../device/wrappers/memory-device.js';
import { isZonedDrive } from '../../device/zoned/drive.js';
import { geometryOf } from '../../device/zoned/format.js';
import { removeReport, reportPathOf } from '../../device/zoned/report-file.js';
import { roomFor } from '../../host/free-room.js';
import { isLocalStream } from '../../host/local-stream.js';
import { SpooledStream } from '../../host/spooled-stream.js';
import { type MadeFileSystem, makeFileSystem, type MakeOptions } from './make-file-system.js';
import { resolveSettings, type Settings } from './options/settings.js';
import { hasUnfinishedSize } from './space/elastic-device.js';
import { prepareZonedDevices } from './space/zoned.js';

export interface FormatImageOptions extends MakeOptions {
  /** Overwrites a file system or a partition table. */
  readonly force?: boolean;
  /** Does not discard what the devices hold. */
  readonly nodiscard?: boolean;
}

const TRIAL_ZONES = 2 ** 14;

function requireBlank(device: Device): void {
  const [found] = findSignatures(device);
  if (found) throw new BtrkitError('EEXIST', `${device.name} holds ${found.name}`, { remedy: 'force' });
}

function isBlank(device: Device): boolean {
  return findSignatures(device).length === 0;
}

/** A file that an interrupted run was sizing counts as empty. */
function isLeftover(device: Device): boolean {
  return hasUnfinishedSize(device) && isBlank(device);
}

function isPipe(tar: ByteString | undefined): tar is ByteString {
  return tar === '-' || (tar !== undefined && isLocalStream(tar));
}

/** For a dry run: a device of the same size and kind, or an empty file where there is none yet. */
function standIn(path: string, source: ImageSource): Device {
  const like = ({ name, size, sectorSize, resize }: Partial<Device>): Device =>
    Object.assign(new MemoryDevice(name ?? path, size ?? 0), { sectorSize, resize: resize && (() => {}) });
  const growing = { resize() {} };
  const measure = ([disk]: Device[]): Device => {
    const place = placeIn(disk, source);
    const device = like(isLeftover(place) ? growing : place);
    disk.close();
    return device;
  };
  const device = orError(() => withDisks({ ...source, paths: [path] }, {}, measure), ['ENOENT']);
  return device instanceof BtrkitError ? like(growing) : device;
}

function clear(device: Device, path: string, limit: number, discards: boolean): void {
  if (device.resize) removeReport(path);
  if (device.size === 0) return;
  wipeSignatures(device);
  if (discards) device.discard?.(0, Math.min(device.size, limit));
}

/** A dry run that leaves its warnings to the real one. */
function asTrial(options: FormatImageOptions): FormatImageOptions {
  const { observer = silentObserver } = options;
  const progress: typeof observer.progress = (task, ...counts) => observer.progress(`${task} (trial)`, ...counts);
  return { ...options, dryRun: true, observer: { warn() {}, progress, pulse: () => observer.pulse?.() } };
}

/** Zones must exist before the first write, so new zoned files without a size are measured by a dry run first. */
function leastZonedSize(
  source: ImageSource,
  options: FormatImageOptions,
  { features, size, tar }: Settings,
): number | undefined {
  const isNew = (path: string): boolean => standIn(path, source).size === 0;
  if (!features.has('zoned') || size !== undefined || !source.paths.every(isNew)) return undefined;
  if (isPipe(tar))
    throw new UsageError('a new zoned image cannot be sized from an archive in a pipe', { remedy: 'give-size' });
  const trial = { ...options, size: TRIAL_ZONES * geometryOf(options).zoneSize };
  return Math.max(...formatImage(source, asTrial(trial)).devices.map(({ neededSize }) => neededSize));
}

/** Fails where the real run would, while the devices still have what they held. */
function rehearse(devices: readonly Device[], paths: readonly string[], options: FormatImageOptions): void {
  const trial = asTrial(options);
  const made = makeFileSystem(devices, trial, (settings) =>
    settings.features.has('zoned') ? prepareZonedDevices(devices, paths, settings, trial) : devices,
  );
  const room = roomFor(paths);
  if (made.writtenBytes > room) {
    const amounts = `at least ${formatSize(made.writtenBytes)}, and its disk has room for ${formatSize(room)}`;
    throw new BtrkitError('ENOSPC', `${paths[0]} would take ${amounts}`, 'Make room there, or put it elsewhere.');
  }
  devices.forEach((device, index) => {
    const [former, wanted] = [device.size, made.devices[index].size];
    // The host may allow no file of that size.
    if (wanted > former) for (const size of [wanted, former]) device.resize?.(size);
  });
}

/** Makes a file system in files, partitions or drives. If it fails, a file that it made is removed. */
export function formatImage(source: ImageSource, given: FormatImageOptions = {}): MadeFileSystem {
  const { paths } = source;
  const { dryRun, force, nodiscard, tar, observer = silentObserver, features = [] } = given;
  const archive = tar === '-' ? '/dev/stdin' : tar && toBuffer(tar).toString();
  const overwritten = paths.find((path) => archive && namesSameFile(path, archive));
  if (overwritten) throw new UsageError(`${overwritten} is both the archive and the image`);
  const exclude = paths.flatMap((path) => [path, reportPathOf(path)]);
  const options = { ...given, exclude, features: paths.some(isZonedDrive) ? [...features, 'zoned'] : features };
  options.size = leastZonedSize(source, options, resolveSettings(options, paths.length)) ?? options.size;
  const opened = dryRun ? paths.map((path) => standIn(path, source)) : openForFormatting(source, observer);
  const wasEmpty = opened.map((device) => !dryRun && (device.size === 0 || isLeftover(device)));
  let devices = opened;
  try {
    if (!force && !dryRun) opened.forEach(requireBlank);
    opened.forEach((device, index) => wasEmpty[index] && device.size > 0 && device.resize?.(0));
    if (force && !dryRun && !opened.every(isBlank)) {
      if (isPipe(tar)) options.spooled = new SpooledStream(tar, observer);
      rehearse(opened, paths, options);
    }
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
    options.spooled?.close();
    for (const device of devices) device.close();
    opened.forEach((device, index) => wasEmpty[index] && device.size === 0 && removeReport(paths[index]));
  }
}
