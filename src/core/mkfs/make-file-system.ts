import { type Environment, systemEnvironment, type Uuid } from '../base/environment.js';
import { BtrkitError } from '../base/errors.js';
import { MIB } from '../base/numbers.js';
import { type Observer, silentObserver } from '../base/observer.js';
import { formatSize } from '../base/sizes.js';
import type { Device } from '../device/device.js';
import type { Chunk } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { SuperFlag } from '../format/superblock.js';
import { createEmptySubvolume, putDefaultSubvolume } from '../fs/subvolume-roots.js';
import { blankVolume } from './blank.js';
import { ElasticDevice } from './elastic-device.js';
import { type FormatOptions, resolveSettings, type Settings } from './settings.js';
import { SpacePlan } from './space-plan.js';

export interface MakeOptions extends FormatOptions {
  /** Works out the size, and writes nothing. */
  readonly dryRun?: boolean;
  readonly environment?: Environment;
  readonly observer?: Observer;
}

export interface MadeFileSystem {
  readonly settings: Settings;
  readonly uuid: Uuid;
  readonly devices: readonly { readonly name: string; readonly size: number }[];
  readonly chunks: readonly Chunk[];
}

/** How much of a device the file system may take. */
function limitOf(device: Device, { size, shrink }: Settings): number {
  if (size === undefined) return device.resize && (shrink || device.size === 0) ? Infinity : device.size;
  if (device.resize || size <= device.size) return size;
  throw new BtrkitError('ENOSPC', `${device.name} has ${device.size} bytes, fewer than the ${size} asked for`);
}

/** Formats the devices, whatever they hold. The caller closes them. */
export function makeFileSystem(devices: readonly Device[], options: MakeOptions = {}): MadeFileSystem {
  const { environment = systemEnvironment, observer = silentObserver, dryRun = false } = options;
  const settings = resolveSettings(options, devices.length);
  const limits = devices.map((device) => limitOf(device, settings));
  const members = settings.features.has('zoned')
    ? devices
    : devices.map((device, index) => new ElasticDevice(device, limits[index], dryRun));
  const volume = blankVolume(members, settings, environment, observer);
  const plan = new SpacePlan(volume, settings, environment);
  plan.endData(settings.free);
  plan.reserve('system', MIB);
  plan.reserve('metadata', 640 * settings.nodeSize);
  const needed = plan.neededSizes();
  if (needed.some((size, index) => size > limits[index]))
    throw new BtrkitError('ENOSPC', `the file system needs ${formatSize(Math.max(...needed))}`);
  const sizes = limits.map((limit, index) => (settings.shrink || limit === Infinity ? needed[index] : limit));
  plan.resizeDevices(sizes);
  if (!dryRun) {
    devices.forEach((device, index) => device.size !== sizes[index] && device.resize?.(sizes[index]));
    const { transaction } = plan;
    createEmptySubvolume(transaction.forest, TreeId.FS, { uuid: environment.newUuid(), time: environment.now() });
    putDefaultSubvolume(transaction, TreeId.FS);
    if (settings.seeding) transaction.superblock.flags += SuperFlag.SEEDING;
    transaction.commit();
  }
  return {
    settings,
    uuid: volume.superblock.fsid,
    devices: devices.map(({ name }, index) => ({ name, size: sizes[index] })),
    chunks: [...volume.chunks],
  };
}
