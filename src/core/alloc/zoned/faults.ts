// What can be wrong with the zones of a file system.
import { DamageError, orDamage } from '../../base/errors.js';
import type { Range, RangeSet } from '../../base/ranges.js';
import { plural } from '../../base/sizes.js';
import { isFailed } from '../../device/zoned/zones.js';
import { type Chunk, GroupFlag } from '../../format/chunk-items.js';
import { Incompat } from '../../format/features.js';
import { ExtentTree } from '../../refs/extent-tree.js';
import type { Forest } from '../../tree/forest.js';
import { type GroupZones, isZoned, zonesOf, zonesOfGroup } from '../../volume/group-zones.js';
import { SuperblockLog } from '../../volume/superblock-log.js';
import { isKeptForSuperblocks, strayZones } from './free-zones.js';

export type ZoneFaultKind =
  | 'beyond-pointer'
  | 'beyond-capacity'
  | 'pointers-differ'
  | 'unfit-group'
  | 'too-many-active'
  | 'superblock-log'
  | 'stray-zones';

export interface ZoneFault {
  readonly kind: ZoneFaultKind;
  readonly message: string;
  /** Relocating this group mends the fault. Any commit mends one that has none, unless the drive itself has failed. */
  readonly chunk?: Chunk;
  readonly devid?: number;
}

function unfitness({ type, profile, stripes }: Chunk, group: GroupZones, forest: Forest): string | undefined {
  if (type & GroupFlag.DATA && type & GroupFlag.METADATA) return 'is mixed, which zones do not allow';
  if (profile.parity > 0) return `is ${profile.name}, which zones do not allow`;
  if (type & GroupFlag.DATA && profile.flag !== 0 && !forest.volume.has(Incompat.RAID_STRIPE_TREE))
    return `is ${profile.name}, which zones do not allow without a raid stripe tree`;
  if (group.stripes.length < stripes.filter(({ devid }) => forest.volume.members.has(devid)).length)
    return 'has a stripe that is not one whole zone';
  for (const { devid, zones, zone } of group.stripes) {
    const place = `zone ${zone.start / zones.zoneSize} of device ${devid}`;
    if (isFailed(zone)) return `lies in ${place}, which is ${zone.condition}`;
    if (isKeptForSuperblocks(zone.start, zones.zoneSize)) return `lies in ${place}, which is kept for superblocks`;
  }
  return undefined;
}

/** An extent tree that cannot be read is a finding of its own, and none here. */
function extentsPast(forest: Forest, chunk: Chunk, offset: number, log?: RangeSet): Range[] {
  const [start, end] = [chunk.start + offset, chunk.start + chunk.length];
  if (start >= end) return [];
  const extents = orDamage(() => [...new ExtentTree(forest).ranges(start, end)]);
  return [...(extents instanceof DamageError ? [] : extents), ...(log?.within(start, end) ?? [])];
}

function* groupFaults(forest: Forest, chunk: Chunk, log?: RangeSet): Generator<ZoneFault> {
  const group = zonesOfGroup(forest.volume, chunk);
  const { capacity, pointer = capacity } = group;
  const fault = (kind: ZoneFaultKind, what: string): ZoneFault => ({
    kind,
    chunk,
    message: `the block group at ${chunk.start} ${what}`,
  });
  const unfit = unfitness(chunk, group, forest);
  if (unfit) yield fault('unfit-group', unfit);
  if (!group.isLevel) {
    const pointers = group.stripes
      .filter(({ zone }) => zone.isSequential)
      .map(({ devid, zones, zone }) => `${zone.written} in zone ${zone.start / zones.zoneSize} of device ${devid}`);
    const how = chunk.profile.striped
      ? 'write pointers that are not in one row'
      : 'mirrors whose write pointers differ';
    yield fault('pointers-differ', `has ${how}: ${pointers.join(', ')}`);
  }
  const past = extentsPast(forest, chunk, pointer, log);
  for (const isPastCapacity of [false, true]) {
    const extents = past.filter(({ end }) => end > chunk.start + capacity === isPastCapacity);
    if (extents.length === 0) continue;
    const limit = isPastCapacity ? `capacity of ${capacity}` : `write pointer at ${pointer}`;
    const what = `has ${plural(extents.length, 'extent')} beyond its ${limit}, the first at ${extents[0].start}`;
    yield fault(isPastCapacity ? 'beyond-capacity' : 'beyond-pointer', what);
  }
}

/**
 * Nothing, if the file system is not zoned. `log` is what the fsync log occupies. Pointers that are ahead of the
 * last commit are no fault. Stray zones only waste room.
 */
export function* zoneFaults(forest: Forest, log?: RangeSet): Generator<ZoneFault> {
  const { volume } = forest;
  if (!isZoned(volume)) return;
  const stray = strayZones(forest);
  for (const [devid, { device }] of volume.members) {
    const { activeCount, maxActive } = zonesOf(volume, device);
    if (maxActive > 0 && activeCount > maxActive)
      yield {
        kind: 'too-many-active',
        devid,
        message: `${device.name} has ${activeCount} active zones, but allows ${maxActive}`,
      };
    for (const { start, fault } of SuperblockLog.allOf(device)) {
      if (fault)
        yield {
          kind: 'superblock-log',
          devid,
          message: `${device.name}: the superblock log at ${start} is impossible: ${fault}`,
        };
    }
    const count = stray.filter((stripe) => stripe.devid === devid).length;
    if (count > 0)
      yield {
        kind: 'stray-zones',
        devid,
        message: `${device.name} has ${plural(count, 'zone')} written without a commit, which Linux will not use`,
      };
  }
  for (const chunk of volume.chunks) yield* groupFaults(forest, chunk, log);
}
