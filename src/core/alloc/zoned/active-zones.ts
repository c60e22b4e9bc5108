// A drive allows only so many zones to be begun and not yet full.
import { isActive, type Zones } from '../../device/zoned/zones.js';
import { type Chunk, GroupFlag } from '../../format/chunk-items.js';
import { type GroupZones, roomIn, zonesOfGroup } from '../../volume/group-zones.js';
import { SuperblockLog } from '../../volume/superblock-log.js';
import type { Volume } from '../../volume/volume.js';

/** What only the allocator knows of a group. */
export interface GroupWatcher {
  /** Whether all that lives in it, or was allocated from it, lies below its pointers. */
  mayFinish(chunk: Chunk, group: GroupZones): boolean;
  finished(chunk: Chunk): void;
}

/** How many active groups of each kind Linux wants to be able to have. The fsync log has a metadata group of its own. */
const GROUPS_FOR_LINUX = [
  [GroupFlag.METADATA, 2],
  [GroupFlag.SYSTEM, 1],
] as const;

/** A striped group that is begun counts with all its zones, also those that its first row has not reached. */
function unreachedIn(zones: Zones, { stripes }: GroupZones): number {
  if (!stripes.some(({ zone }) => isActive(zone))) return 0;
  return stripes.filter((stripe) => stripe.zones === zones && stripe.zone.condition === 'empty').length;
}

function activeIn(zones: Zones, group: GroupZones): number {
  return (
    group.stripes.filter((stripe) => stripe.zones === zones && isActive(stripe.zone)).length + unreachedIn(zones, group)
  );
}

export class ActiveZones {
  constructor(
    private readonly volume: Volume,
    private readonly watcher: GroupWatcher,
  ) {}

  /** Finishes other groups as needed, so that this one and the superblocks can be written. */
  makeRoomFor(chunk: Chunk): void {
    const { volume } = this;
    const others = [...volume.chunks].filter(
      (other) => other !== chunk && zonesOfGroup(volume, other).stripes.some(({ zone }) => isActive(zone)),
    );
    for (const other of others) {
      const unit = other.type & GroupFlag.DATA ? volume.sectorSize : volume.nodeSize;
      if (roomIn(zonesOfGroup(volume, other)) < unit) this.tryFinish(other);
    }
    const devices = new Map(zonesOfGroup(volume, chunk).stripes.map(({ devid, zones }) => [zones, devid]));
    for (const [zones, devid] of devices) if (zones.maxActive > 0) this.makeRoomOn(zones, devid, chunk, others);
  }

  private makeRoomOn(zones: Zones, devid: number, chunk: Chunk, others: readonly Chunk[]): void {
    const { volume } = this;
    const isData = ({ type }: Chunk): boolean => (type & GroupFlag.DATA) !== 0;
    const needed = zonesOfGroup(volume, chunk).stripes.filter(
      (stripe) => stripe.zones === zones && stripe.zone.condition === 'empty',
    ).length;
    const limit = zones.maxActive - needed - this.keptForLogs(devid);
    const dataLimit = limit - (isData(chunk) && needed > 0 ? this.keptForTrees(zones, devid, others) : 0);
    // Data goes first, and the fullest of it: a finished zone's remaining room is lost until it is reclaimed.
    const victims = others
      .map((other) => ({ other, group: zonesOfGroup(volume, other) }))
      .filter(({ group }) => activeIn(zones, group) > 0)
      .sort(
        (left, right) =>
          Number(isData(right.other)) - Number(isData(left.other)) || roomIn(left.group) - roomIn(right.group),
      );
    const taken = (): number =>
      victims.reduce((sum, { other }) => sum + unreachedIn(zones, zonesOfGroup(volume, other)), zones.activeCount);
    for (const { other } of victims) if (taken() > (isData(other) ? dataLimit : limit)) this.tryFinish(other);
  }

  /** A log between two zones has none active, and will need one. */
  private keptForLogs(devid: number): number {
    const member = this.volume.members.get(devid);
    const logs = member ? SuperblockLog.allOf(member.device) : [];
    return logs.filter(({ pair }) => pair[0].isSequential && !pair.some(isActive)).length;
  }

  private keptForTrees(zones: Zones, devid: number, active: readonly Chunk[]): number {
    const { volume } = this;
    let kept = 0;
    for (const [kind, groups] of GROUPS_FOR_LINUX) {
      const stripes = [...volume.chunks].find(({ type }) => type & kind)?.stripes ?? [];
      const wanted = groups * stripes.filter((stripe) => stripe.devid === devid).length;
      const held = active
        .filter(({ type }) => type & kind)
        .reduce((sum, chunk) => sum + activeIn(zones, zonesOfGroup(volume, chunk)), 0);
      kept += Math.max(wanted - held, 0);
    }
    return kept;
  }

  private tryFinish(chunk: Chunk): void {
    const group = zonesOfGroup(this.volume, chunk);
    if (!this.watcher.mayFinish(chunk, group)) return;
    for (const { zones, zone } of group.stripes) if (zone.isSequential) zones.finish(zone.start);
    this.watcher.finished(chunk);
  }
}
