// The zones that hold no block group.
import { orDamage } from '../../base/errors.js';
import { getOrMake } from '../../base/maps.js';
import type { Physical } from '../../base/numbers.js';
import { RangeSet } from '../../base/ranges.js';
import { allZones, isFailed, LOG_STARTS, type Zones } from '../../device/zoned/zones.js';
import { ItemType, key, TreeId } from '../../format/key.js';
import { SUPERBLOCK_OFFSETS } from '../../format/superblock.js';
import type { Forest } from '../../tree/forest.js';
import { type StripeZone, zonesOf } from '../../volume/group-zones.js';
import type { Volume } from '../../volume/volume.js';

/** Where on a device block groups may be. */
export interface UsableZones {
  readonly all: RangeSet;
  readonly conventional: RangeSet;
  readonly sequential: RangeSet;
}

const known = new WeakMap<Zones, UsableZones>();

/** Linux keeps clear the zones of the superblock logs, and also those in which an ordinary device has its superblocks. */
export function isKeptForSuperblocks(start: Physical, zoneSize: number): boolean {
  return (
    LOG_STARTS.some((log) => start >= log && start < log + 2 * zoneSize) ||
    SUPERBLOCK_OFFSETS.some((offset) => offset >= start && offset < start + zoneSize)
  );
}

export function usableZones(zones: Zones): UsableZones {
  return getOrMake(known, zones, () => {
    const runs: { start: number; end: number; isSequential: boolean }[] = [];
    for (const zone of allZones(zones)) {
      const { start, length, isSequential } = zone;
      if (length < zones.zoneSize || isFailed(zone) || isKeptForSuperblocks(start, zones.zoneSize)) continue;
      const last = runs.at(-1);
      if (last?.end === start && last.isSequential === isSequential) last.end += length;
      else runs.push({ start, end: start + length, isSequential });
    }
    return {
      all: new RangeSet(runs),
      conventional: new RangeSet(runs.filter(({ isSequential }) => !isSequential)),
      sequential: new RangeSet(runs.filter(({ isSequential }) => isSequential)),
    };
  });
}

/** Tells whether a block group lies in a zone. */
export function zoneInGroupTest(volume: Volume): (stripe: StripeZone) => boolean {
  const taken = volume.chunks.deviceExtents();
  return ({ devid, zone }) => taken.get(devid)?.overlaps(zone.start, zone.start + zone.length) ?? false;
}

/**
 * Zones of the file system that were written, but that neither the chunk tree nor the device tree knows: a crash came
 * before the commit of their group, or before their reset. Linux never uses them again.
 */
export function strayZones(forest: Forest): StripeZone[] {
  const { volume } = forest;
  const lastCommit = forest.lastCommit();
  const isInGroup = zoneInGroupTest(volume);
  const stray: StripeZone[] = [];
  for (const [devid, { device, superblock, isSeed }] of volume.members) {
    const zones = zonesOf(volume, device);
    for (const zone of isSeed ? [] : allZones(zones)) {
      const end = zone.start + zone.length;
      if (zone.written === 0 || end > superblock.device.totalBytes || isInGroup({ devid, zones, zone })) continue;
      if (!usableZones(zones).sequential.covers(zone.start, end)) continue;
      // A device tree that cannot be read gives a DamageError, which also spares the zone.
      const extent = orDamage(() => lastCommit.tree(TreeId.DEV).get(key(devid, ItemType.DEV_EXTENT, zone.start)));
      if (!extent) stray.push({ devid, zones, zone });
    }
  }
  return stray;
}
