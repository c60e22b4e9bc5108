import { BtrkitError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import type { Remedy } from '../../base/remedy.js';
import { isActive, isFailed } from '../../device/zoned/zones.js';
import { type Chunk, GroupFlag, profileOf } from '../../format/chunk-items.js';
import type { Forest } from '../../tree/forest.js';
import {
  type GroupZones,
  isWrittenTo,
  roomIn,
  type StripeZone,
  zonesOf,
  zonesOfGroup,
} from '../../volume/group-zones.js';
import { stripeShare } from '../../volume/layout.js';
import type { Volume } from '../../volume/volume.js';
import { chunkTypeFor, type DeviceRoom, planChunk, roomOnDevices, roomsWithout } from '../chunks.js';
import type { GroupSpace } from '../group-space.js';
import type { Occupancy } from '../occupancy.js';
import type { Strategy } from '../strategy.js';
import { ActiveZones } from './active-zones.js';
import { strayZones, usableZones, zoneInGroupTest } from './free-zones.js';
import { SequentialSpace } from './sequential-space.js';

/** With room for fewer blocks than this in the chunk tree's groups, zones are kept for another system group. */
const FEW_SYSTEM_BLOCKS = 64;

/** Each block group is one zone for each of its stripes, and is only ever appended to. */
export class ZonedStrategy implements Strategy {
  /** Each zone is filled to its end before the next is begun. */
  readonly preferredPiece = 0;
  readonly blockCluster = 0;
  readonly fullHint: Remedy = { remedy: 'reclaim-zones' };
  private readonly volume: Volume;
  private readonly active: ActiveZones;
  private readonly spaces = new Map<Chunk, SequentialSpace>();
  private readonly begun = new Set<Chunk>();
  /** The chunks before the first allocation. */
  private original: Chunk[] | undefined;

  constructor(
    private readonly forest: Forest,
    private readonly occupancy: Occupancy,
    private readonly reserved: RangeSet,
  ) {
    this.volume = forest.volume;
    this.active = new ActiveZones(this.volume, {
      mayFinish: (chunk, group) => this.isAllWritten(chunk, group),
      finished: (chunk) => this.spaces.get(chunk)?.avoid(chunk.start, Infinity),
    });
  }

  plan(rooms: readonly DeviceRoom[], type: number): Chunk | undefined {
    this.prepare();
    return this.place(rooms, type);
  }

  /** Even removing a file takes fresh room for the trees, so data leaves them their next groups. */
  planGrowth(rooms: readonly DeviceRoom[], type: number, _: number, mayTakeAll: boolean): Chunk | undefined {
    const chunk = this.plan(rooms, type);
    if (!chunk || mayTakeAll || !(type & GroupFlag.DATA)) return chunk;
    return this.isShortForTrees(roomsWithout(rooms, chunk)) ? undefined : chunk;
  }

  isShortForTrees(rooms: readonly DeviceRoom[]): boolean {
    const { volume } = this;
    const metadata = this.place(rooms, chunkTypeFor(volume, GroupFlag.METADATA));
    if (!metadata) return true;
    const isSystemLow = this.groupsOf(GroupFlag.SYSTEM).every(
      (group) => roomIn(group) < FEW_SYSTEM_BLOCKS * volume.nodeSize,
    );
    return isSystemLow && !this.place(roomsWithout(rooms, metadata), chunkTypeFor(volume, GroupFlag.SYSTEM));
  }

  canHold(chunk: Chunk, length: number): boolean {
    return length <= this.capacityOf(chunk);
  }

  capacityOf(chunk: Chunk): number {
    return zonesOfGroup(this.volume, chunk).capacity;
  }

  searchOrder(chunks: Chunk[]): Chunk[] {
    return chunks;
  }

  spaceOfNew(chunk: Chunk): GroupSpace {
    const group = zonesOfGroup(this.volume, chunk);
    this.reset(group.stripes);
    return this.remember(chunk, new SequentialSpace(chunk.start, chunk.start + group.capacity));
  }

  /** A group whose pointers cannot be right takes nothing more. */
  spaceOf(chunk: Chunk): GroupSpace {
    this.prepare();
    const group = zonesOfGroup(this.volume, chunk);
    const next = group.pointer ?? Math.max(this.endOfUse(chunk), group.front);
    const isOpen =
      next < group.capacity &&
      next % this.volume.sectorSize === 0 &&
      isWrittenTo(chunk, group.stripes, next) &&
      this.isSound(chunk, group);
    const end = chunk.start + (isOpen ? group.capacity : next);
    return this.remember(
      chunk,
      new SequentialSpace(chunk.start + next, end, (range) => this.occupancy.verifyFree(range)),
    );
  }

  recycle(chunk: Chunk): boolean {
    const group = zonesOfGroup(this.volume, chunk);
    if (!group.isIntact || group.stripes.every(({ zone }) => zone.written === 0) || this.endOfUse(chunk) > 0)
      return false;
    this.occupancy.verifyFree({ start: chunk.start, end: chunk.start + chunk.length });
    this.reset(group.stripes);
    this.spaces.delete(chunk);
    return true;
  }

  afterCommit(mayTakeAll: boolean): void {
    const { volume } = this;
    const removed = (this.original ?? []).filter((chunk) => volume.chunks.find(chunk.start) !== chunk);
    if (removed.length > 0) {
      const isInGroup = zoneInGroupTest(volume);
      this.reset(
        removed.flatMap((chunk) => zonesOfGroup(volume, chunk).stripes).filter((stripe) => !isInGroup(stripe)),
      );
      volume.flush();
    }
    for (const chunk of this.begun) if (volume.chunks.find(chunk.start) === chunk) this.finishLastRow(chunk);
    if (!mayTakeAll && this.isNearlyStuck())
      volume.observer.warn('the last zone for metadata is filling up', { remedy: 'reclaim-soon' });
  }

  /** On a drive with a limit on active zones, Linux 6.12 cannot load a group of which only some stripes are full. */
  private finishLastRow(chunk: Chunk): void {
    const group = zonesOfGroup(this.volume, chunk);
    const open = group.stripes.filter(({ zone }) => isActive(zone));
    if (!chunk.profile.striped || !group.isLevel || open.length === 0) return;
    if (!group.stripes.some(({ zone }) => zone.condition === 'full')) return;
    for (const { zones, zone } of open) zones.finish(zone.start);
    this.volume.flush();
  }

  /** Without any room for metadata there can be no commit, not even one that frees some. */
  private isNearlyStuck(): boolean {
    const { forest, volume } = this;
    const groups = this.groupsOf(GroupFlag.METADATA);
    if (groups.some((group) => roomIn(group) > group.capacity / 2)) return false;
    return !this.place(roomOnDevices(volume, forest.devItems().values()), chunkTypeFor(volume, GroupFlag.METADATA));
  }

  /** Copies lie in zones of one kind where they can: Linux warns of a mixed pair on a drive with an active limit. */
  private place(rooms: readonly DeviceRoom[], type: number): Chunk | undefined {
    const { volume } = this;
    const { parity, name } = profileOf(type);
    if (parity > 0) throw new BtrkitError('ERR_UNSUPPORTED', `btrkit cannot write ${name} block groups in zones`);
    for (const kind of ['conventional', 'sequential', 'all'] as const) {
      const narrowed = rooms.map(({ device, gaps }) => {
        const member = volume.members.get(device.devid);
        const usable = member ? usableZones(zonesOf(volume, member.device))[kind] : new RangeSet();
        return { device, gaps: gaps.flatMap(({ start, end }) => [...usable.within(start, end)]) };
      });
      const chunk = planChunk(volume, narrowed, type, 1);
      if (chunk) return chunk;
    }
    return undefined;
  }

  private remember(chunk: Chunk, space: SequentialSpace): SequentialSpace {
    this.spaces.set(chunk, space);
    return space;
  }

  private reset(stripes: readonly StripeZone[]): void {
    for (const { zones, zone } of stripes) if (zone.isSequential && !isFailed(zone)) zones.reset(zone.start);
  }

  /** How far into a group the last commit and its log reach. */
  private endOfUse(chunk: Chunk): number {
    return this.usedIn(chunk).reduce((furthest, range) => Math.max(furthest, range.end - chunk.start), 0);
  }

  private usedIn(chunk: Chunk): Range[] {
    const end = chunk.start + chunk.length;
    return [...this.occupancy.freeSpace(chunk).gaps(chunk.start, end), ...this.reserved.within(chunk.start, end)];
  }

  /** Whether no copy of anything that lives lies beyond the pointer, wherever the drive has put it. */
  private isAllStored(chunk: Chunk, { pointer = Infinity }: GroupZones): boolean {
    return this.usedIn(chunk).every((range) => this.volume.chunks.reachOf(chunk, range) <= pointer);
  }

  private isSound(chunk: Chunk, { isIntact, pointer }: GroupZones): boolean {
    return isIntact && (pointer === undefined || this.endOfUse(chunk) <= pointer);
  }

  private isAllWritten(chunk: Chunk, group: GroupZones): boolean {
    const next = this.spaces.get(chunk)?.next;
    const isDrained = next === undefined || next === chunk.start + (group.pointer ?? 0);
    return isDrained && (this.begun.has(chunk) || this.isSound(chunk, group));
  }

  private groupsOf(kind: number): GroupZones[] {
    return [...this.volume.chunks].filter(({ type }) => type & kind).map((chunk) => zonesOfGroup(this.volume, chunk));
  }

  /** Before the first allocation, clears up what a crash or a failed command has left. */
  private prepare(): void {
    if (this.original) return;
    const { volume } = this;
    this.original = [...volume.chunks];
    volume.drain();
    volume.beforeWrite = (chunk) => {
      if (this.begun.has(chunk)) return;
      volume.drain();
      this.active.makeRoomFor(chunk);
      this.begun.add(chunk);
    };
    for (const { zones, zone } of strayZones(this.forest)) zones.reset(zone.start);
    for (const chunk of volume.chunks) {
      const group = zonesOfGroup(volume, chunk);
      if (!group.isLevel && group.isIntact && this.isAllStored(chunk, group)) this.level(chunk, group);
    }
  }

  /** A crash between the writes to two stripes leaves one behind. Nothing lives in the difference, so zeros will do. */
  private level(chunk: Chunk, { stripes, front }: GroupZones): void {
    const isFull = stripes.some(({ zone }) => zone.condition === 'full');
    this.active.makeRoomFor(chunk);
    for (const { devid, zones, zone, index } of stripes.filter((stripe) => stripe.zone.isSequential)) {
      const ahead = stripeShare(chunk, index, front);
      if (isFull) zones.finish(zone.start);
      for (let at = zone.written; !isFull && at < ahead; at += MIB)
        this.volume.writePlace({ devid, offset: zone.start + at }, Buffer.alloc(Math.min(MIB, ahead - at)));
    }
  }
}
