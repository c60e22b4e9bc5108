// What formatting does differently for a zoned file system.
import { isKeptForSuperblocks } from '../../../alloc/zoned/free-zones.js';
import { BtrkitError, UsageError } from '../../../base/errors.js';
import { formatSize, plural } from '../../../base/sizes.js';
import type { Device } from '../../../device/device.js';
import { MemoryDevice } from '../../../device/wrappers/memory-device.js';
import { type ZonedTarget, zonedTarget, type ZoneOptions } from '../../../device/zoned/format.js';
import { ZonedDevice } from '../../../device/zoned/zoned-device.js';
import { GroupFlag, type Profile, STRIPE_LENGTH } from '../../../format/chunk-items.js';
import type { Settings } from '../options/settings.js';

/** How many zones of one device a block group takes. */
export function zonesPerDevice({ flag, copies }: Profile): number {
  return flag === GroupFlag.DUP ? copies : 1;
}

/** Linux takes a striped group for broken if its zones are full in the middle of a stripe, or hold different amounts. */
function requireWholeStripes(targets: readonly ZonedTarget[], { data, metadata }: Settings): void {
  const capacities = new Set(
    targets.flatMap(({ report }) => report.zones.filter((zone) => zone.isSequential).map((zone) => zone.capacity)),
  );
  const profile = [data, metadata].find(({ striped }) => striped);
  if (profile && (capacities.size > 1 || [...capacities].some((capacity) => capacity % STRIPE_LENGTH !== 0)))
    throw new UsageError(`${profile.name} needs zones of one capacity, which is a multiple of 64 KiB`);
}

/** Each device must have room for its share of one system, one metadata and one data group. */
function requireEnoughZones(
  name: string,
  { report }: ZonedTarget,
  { data, metadata, size = Infinity }: Settings,
): void {
  const needed = 2 * zonesPerDevice(metadata) + zonesPerDevice(data);
  const zones = report.zones.filter(({ start, length }) => start + length <= size);
  const usable = zones.filter((zone) => !isKeptForSuperblocks(zone.start, report.zones[0].length)).length;
  if (usable >= needed) return;
  const found =
    zones.length > 0 ? `${plural(zones.length, 'zone')} of ${formatSize(zones[0].length)}` : 'no whole zone';
  throw new BtrkitError(
    'ENOSPC',
    `${name} has ${found}, but the file system needs ${needed} besides the ${zones.length - usable || 2} for superblocks`,
    { remedy: 'more-zones' },
  );
}

/** Checks all the devices, and only then destroys what they hold. Closing what it returns closes them. */
export function prepareZonedDevices(
  devices: readonly Device[],
  paths: readonly string[],
  settings: Settings,
  options: ZoneOptions & { readonly dryRun?: boolean },
): Device[] {
  const targets = devices.map((device, index) => zonedTarget(device, paths[index], options, settings.size));
  targets.forEach((target, index) => requireEnoughZones(devices[index].name, target, settings));
  const sizes = targets.map(({ report }) => report.zones[0].length);
  if (new Set(sizes).size > 1)
    throw new UsageError(`all devices need the same zone size, but these have ${sizes.map(formatSize).join(', ')}`);
  requireWholeStripes(targets, settings);
  return targets.map(({ report, blank }, index) => {
    if (!options.dryRun) return blank();
    const size = report.zones.reduce((sum, { length }) => sum + length, 0);
    const keepsNothing = { append() {}, reset() {}, finish() {}, flush() {}, close: () => devices[index].close() };
    return new ZonedDevice(new MemoryDevice(devices[index].name, size), report, keepsNothing);
  });
}
