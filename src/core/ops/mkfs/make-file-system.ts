import { type Environment, systemEnvironment, type Uuid } from '../../base/environment.js';
import { BtrkitError, UsageError } from '../../base/errors.js';
import { alignDown, MIB } from '../../base/numbers.js';
import { type Observer, silentObserver } from '../../base/observer.js';
import { optionName } from '../../base/remedy.js';
import { formatSize } from '../../base/sizes.js';
import type { Device } from '../../device/device.js';
import type { Chunk } from '../../format/chunk-items.js';
import { SuperFlag } from '../../format/superblock.js';
import { fixedEnvironment } from './options/fixed-environment.js';
import { type FormatOptions, resolveSettings, type Settings } from './options/settings.js';
import { ElasticDevice } from './space/elastic-device.js';
import { ElasticPlan } from './space/elastic-plan.js';
import { ZonedPlan } from './space/zoned-plan.js';
import { Content, type ContentOptions } from '../../transfer/staging/content.js';
import { blankVolume, setDeviceSizes } from './blank.js';

export interface MakeOptions extends FormatOptions, ContentOptions {
  /** Works out the size, and writes nothing. */
  readonly dryRun?: boolean;
  readonly environment?: Environment;
  readonly observer?: Observer;
}

export interface MadeDevice {
  readonly name: string;
  readonly uuid: Uuid;
  /** How much of it the file system has. */
  readonly size: number;
  /** The least that would do. */
  readonly neededSize: number;
}

export interface MadeFileSystem {
  readonly settings: Settings;
  readonly uuid: Uuid;
  readonly devices: readonly MadeDevice[];
  readonly chunks: readonly Chunk[];
  readonly inodeCount: number;
  /** At least this much is written, to all devices together. */
  readonly writtenBytes: number;
}

/** How much of a device the file system may take. */
function limitOf(device: Device, { size, shrink, sectorSize }: Settings): number {
  if ((device.sectorSize ?? 0) > sectorSize)
    throw new UsageError(
      `${device.name} has sectors of ${device.sectorSize} bytes`,
      `Choose that with ${optionName('sectorSize')}.`,
    );
  const unit = device.zones?.zoneSize ?? sectorSize;
  if (size === undefined)
    return device.resize && (shrink || device.size === 0) ? Infinity : alignDown(device.size, unit);
  if (device.resize || alignDown(size, unit) <= device.size) return alignDown(size, unit);
  throw new BtrkitError('ENOSPC', `${device.name} has ${device.size} bytes, fewer than the ${size} asked for`);
}

function requireRoom(
  devices: readonly Device[],
  limits: readonly number[],
  needed: readonly number[],
  { size }: Settings,
): void {
  const short = limits.findIndex((limit, index) => limit < needed[index]);
  if (short < 0) return;
  const most = Math.max(...needed);
  const amount = `${formatSize(most)} (${most} bytes)${devices.length > 1 ? ' on each device' : ''}`;
  const mayShrink = size === undefined && devices.every(({ resize, zones }) => resize && !zones);
  throw new BtrkitError(
    'ENOSPC',
    `the file system needs ${amount}, but ${devices[short].name} has only ${formatSize(limits[short])}`,
    { remedy: 'enlarge', mebibytes: Math.ceil(most / MIB), mayShrink },
  );
}

/**
 * Called once all that can be checked has been, and before the first write: clears the devices, of which at most
 * `limits` will be used, and returns those to write to.
 */
export type Preparation = (settings: Settings, limits: readonly number[], isDryRun: boolean) => readonly Device[];

/** Formats the devices, whatever they hold. The caller closes them. */
export function makeFileSystem(
  given: readonly Device[],
  options: MakeOptions = {},
  prepare: Preparation = () => given,
): MadeFileSystem {
  const { environment: base = systemEnvironment, observer = silentObserver } = options;
  const settings = resolveSettings(options, given.length);
  const environment = settings.epoch === undefined ? base : fixedEnvironment(base, settings.epoch, settings.uuid);
  let limits = given.map((device) => limitOf(device, settings));
  const content = new Content(settings, options, environment.now(), observer);
  try {
    // What cannot fit is only measured, which leaves the devices as they are.
    const isDryRun = options.dryRun || content.leastBytes > limits.reduce((sum, limit) => sum + limit);
    const devices = prepare(settings, limits, isDryRun);
    limits = devices.map((device) => limitOf(device, settings));
    const members = devices.map((device, index) =>
      device.zones ? device : new ElasticDevice(device, limits[index], isDryRun),
    );
    const startingSizes = members.map(({ size }, index) => Math.min(size, limits[index]));
    const volume = blankVolume(members, startingSizes, settings, environment, observer);
    const { zones } = devices[0];
    const plan = zones
      ? new ZonedPlan(volume, zones, settings, environment)
      : new ElasticPlan(volume, settings, environment);
    content.writeData(plan);
    const trees = content.trees(plan.transaction);
    const measured = trees.measure(volume);
    const needed = plan.finish(measured);
    requireRoom(devices, limits, needed, settings);
    const sizes = limits.map((limit, index) => (settings.shrink || limit === Infinity ? needed[index] : limit));
    if (!isDryRun) {
      const { transaction } = plan;
      setDeviceSizes(transaction, sizes);
      trees.write(transaction, environment);
      // Only now, so that a file's size says for as long as it can that the work is unfinished.
      devices.forEach((device, index) => {
        if (device.size < sizes[index] || sizes[index] < limits[index] || settings.shrink)
          device.resize?.(sizes[index]);
      });
      if (settings.seeding) transaction.superblock.flags += SuperFlag.SEEDING;
      transaction.commit();
    }
    if (settings.features.has('raid-stripe-tree'))
      observer.warn(
        'Linux mounts a raid stripe tree only in experimental builds: with CONFIG_BTRFS_EXPERIMENTAL, or before 6.13 with CONFIG_BTRFS_DEBUG',
      );
    const made = Array.from(volume.members.values(), ({ device: { name }, superblock }, index) => {
      return { name, uuid: superblock.device.uuid, size: sizes[index], neededSize: needed[index] };
    });
    const { inodeCount } = trees;
    const treeBytes = (measured.fileBlocks + measured.checksumBlocks) * settings.nodeSize;
    const writtenBytes = content.storedBytes * settings.data.copies + treeBytes * settings.metadata.copies;
    return {
      settings,
      uuid: volume.superblock.fsid,
      devices: made,
      chunks: [...volume.chunks],
      inodeCount,
      writtenBytes,
    };
  } finally {
    content.close();
  }
}
