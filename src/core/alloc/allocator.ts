import { unixError } from '../base/errors.js';
import { getOrMake } from '../base/maps.js';
import type { Logical, Physical, U64 } from '../base/numbers.js';
import type { Range, RangeSet } from '../base/ranges.js';
import type { Remedy } from '../base/remedy.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';
import { isZoned } from '../volume/group-zones.js';
import type { BlockGroups } from './block-groups.js';
import {
  chunkTypeFor,
  type DeviceRoom,
  isOnWritableDevices,
  recordChunk,
  roomOnDevices,
  roomsWithout,
} from './chunks.js';
import type { GroupSpace } from './group-space.js';
import type { Occupancy } from './occupancy.js';
import { dropEmptyChunks } from './remove-chunks.js';
import { RandomAccessStrategy, type Strategy } from './strategy.js';
import { TreeRoom } from './tree-room.js';
import { ZonedStrategy } from './zoned/zoned-strategy.js';
import { ZonedTreeRoom } from './zoned/zoned-tree-room.js';

const KIND_NAMES = {
  [GroupFlag.DATA]: 'data',
  [GroupFlag.METADATA]: 'metadata',
  [GroupFlag.SYSTEM]: 'the chunk tree',
};
type Kind = keyof typeof KIND_NAMES;

/**
 * Hands out addresses that neither the last commit nor its log can reach, and adds chunks as they are needed. On a
 * zoned file system, all that is allocated must be written, and within each block group in the same order.
 */
export class Allocator {
  readonly treeRoom: TreeRoom;
  private readonly strategy: Strategy;
  private readonly spaces = new Map<Chunk, GroupSpace>();
  /** By kind, the chunks that may still have room. */
  private readonly candidates = new Map<number, Set<Chunk>>();
  private readonly allocatedFrom = new Set<Chunk>();
  private readonly deviceLimits = new Map<number, Physical>();
  private mayTakeAll = false;
  private limitsTrees = true;

  constructor(
    private readonly forest: Forest,
    private readonly groups: BlockGroups,
    occupancy: Occupancy,
    /** In use although the last commit does not know it, or to be kept clear. */
    private readonly reserved: RangeSet,
    private readonly chunkTreeUuid: string,
  ) {
    [this.strategy, this.treeRoom] = isZoned(forest.volume)
      ? [new ZonedStrategy(forest, occupancy, reserved), new ZonedTreeRoom(forest, groups, this)]
      : [new RandomAccessStrategy(forest.volume, occupancy, reserved), new TreeRoom(forest, groups, this)];
  }

  allocateBlock(treeId: U64): Logical {
    const { nodeSize } = this.forest.volume;
    const kind = treeId === TreeId.CHUNK ? GroupFlag.SYSTEM : GroupFlag.METADATA;
    const roomy = this.take(kind, nodeSize, Math.max(this.strategy.blockCluster, nodeSize), nodeSize);
    return (roomy ?? this.allocate(kind, nodeSize, nodeSize, nodeSize) ?? this.noSpace(kind)).start;
  }

  /** `wanted` bytes, or else at least `minimum`. Both are whole sectors. */
  allocateData(wanted: number, minimum: number): Range {
    return (
      this.allocate(GroupFlag.DATA, wanted, minimum, this.forest.volume.sectorSize) ?? this.noSpace(GroupFlag.DATA)
    );
  }

  /** In one piece, or not at all. */
  tryAllocateData(length: number): Range | undefined {
    return this.allocate(GroupFlag.DATA, length, length, this.forest.volume.sectorSize);
  }

  /** Adds a chunk of about `size` bytes, or of one zone, if there is any room. */
  addChunk(type: number, size: number): Chunk | undefined {
    const chunk = this.strategy.plan(this.rooms(), type, size);
    if (chunk) this.record(chunk);
    return chunk;
  }

  /** Nothing in this range is allocated from now on. */
  avoid(start: Logical, end: Logical): void {
    this.reserved.add(start, end);
    for (const [chunk, space] of this.spaces)
      if (chunk.start < end && start < chunk.start + chunk.length) space.avoid(start, end);
  }

  /** No new chunk reaches past `size` on this device. */
  limitDevice(devid: number, size: Physical): void {
    this.deviceLimits.set(devid, size);
  }

  /** From now on, only groups for data keep within the limits of devices. */
  exemptTreesFromLimits(): void {
    this.limitsTrees = false;
  }

  /** Lets data take the zones that are kept for the trees. For work that gives more back than it takes. */
  unlockReserve(): void {
    this.mayTakeAll = true;
  }

  /** After a log was written: nothing allocated later may share parity with what it points at. */
  seal(): void {
    for (const space of this.spaces.values()) space.seal();
  }

  /** Gives back the room of all groups that the last commit left empty, without waiting until it is needed. */
  releaseEmptyGroups(): void {
    this.dropEmpty();
    for (const chunk of this.forest.volume.chunks) this.recycle(chunk);
  }

  /** Gives the room of empty groups back to the devices, but for those that hold one of the `spared` kinds. */
  dropEmpty(spared = 0): boolean {
    const mayGo = (chunk: Chunk): boolean => !(chunk.type & spared) && this.isUnclaimed(chunk);
    const dropped = dropEmptyChunks(this.forest, this.groups, mayGo);
    for (const chunk of dropped) this.recycle(chunk);
    this.candidates.clear();
    return dropped.length > 0;
  }

  /** Those from which a kind is allocated, in the order of their addresses. */
  writableChunks(kind: Kind): Chunk[] {
    const { volume } = this.forest;
    const type = chunkTypeFor(volume, kind);
    return [...volume.chunks].filter((chunk) => chunk.type === type && isOnWritableDevices(volume, chunk));
  }

  capacityOf(chunk: Chunk): number {
    return this.strategy.capacityOf(chunk);
  }

  /** The bytes that can be allocated in a group before the commit. */
  roomIn(chunk: Chunk): number {
    return this.spaceOf(chunk).room;
  }

  /** What new metadata groups could hold. It counts only until it has `enough`. */
  unallocatedForTrees(enough: number): number {
    if (enough <= 0) return 0;
    const type = chunkTypeFor(this.forest.volume, GroupFlag.METADATA);
    let bytes = 0;
    for (let rooms = this.rooms(); bytes < enough;) {
      const chunk = this.strategy.plan(rooms, type, enough - bytes);
      if (!chunk) break;
      bytes += this.capacityOf(chunk);
      rooms = roomsWithout(rooms, chunk);
    }
    return bytes;
  }

  get fullHint(): Remedy {
    return this.strategy.fullHint;
  }

  isShortForTrees(): boolean {
    return this.strategy.isShortForTrees?.(this.rooms()) ?? false;
  }

  afterCommit(): void {
    this.strategy.afterCommit?.(this.mayTakeAll);
  }

  private allocate(kind: Kind, wanted: number, minimum: number, alignment: number): Range | undefined {
    const preferred = Math.max(minimum, Math.min(wanted, this.strategy.preferredPiece));
    do {
      let range = this.take(kind, wanted, preferred, alignment);
      while (!range && this.grow(kind, minimum)) range = this.take(kind, wanted, preferred, alignment);
      range ??= this.take(kind, wanted, minimum, alignment);
      if (range) return range;
    } while (this.recycleOne(kind) || this.dropEmpty());
    return undefined;
  }

  private take(kind: Kind, wanted: number, minimum: number, alignment: number): Range | undefined {
    const chunks = this.chunksFor(kind);
    for (const chunk of chunks) {
      const range = this.spaceOf(chunk).take(wanted, minimum, alignment);
      if (range) {
        this.allocatedFrom.add(chunk);
        return range;
      }
      if (minimum <= alignment) chunks.delete(chunk);
    }
    return undefined;
  }

  private spaceOf(chunk: Chunk): GroupSpace {
    return getOrMake(this.spaces, chunk, () => this.strategy.spaceOf(chunk));
  }

  private noSpace(kind: Kind): never {
    throw unixError('ENOSPC', `allocating ${KIND_NAMES[kind]}`, this.fullHint);
  }

  private rooms(isLimited = true): DeviceRoom[] {
    const devices = Array.from(this.forest.devItems().values(), (item) => ({
      ...item,
      totalBytes: Math.min(item.totalBytes, isLimited ? (this.deviceLimits.get(item.devid) ?? Infinity) : Infinity),
    }));
    return roomOnDevices(this.forest.volume, devices);
  }

  private grow(kind: Kind, minimum: number): boolean {
    const chunk = this.strategy.planGrowth(
      this.rooms(this.limitsTrees || kind === GroupFlag.DATA),
      chunkTypeFor(this.forest.volume, kind),
      minimum,
      this.mayTakeAll,
    );
    if (!chunk || !this.strategy.canHold(chunk, minimum)) return false;
    this.record(chunk);
    return true;
  }

  private record(chunk: Chunk): void {
    this.spaces.set(chunk, this.strategy.spaceOfNew(chunk));
    recordChunk(this.forest, chunk, this.chunkTreeUuid);
    this.groups.add(chunk);
    this.candidates.clear();
  }

  private isUnclaimed(chunk: Chunk): boolean {
    return !this.allocatedFrom.has(chunk) && !this.reserved.overlaps(chunk.start, chunk.start + chunk.length);
  }

  private recycle(chunk: Chunk): boolean {
    const isRecycled = this.isUnclaimed(chunk) && this.strategy.recycle?.(chunk) === true;
    if (isRecycled) this.spaces.delete(chunk);
    return isRecycled;
  }

  private recycleOne(kind: Kind): boolean {
    this.candidates.clear();
    return [...this.chunksFor(kind)].some((chunk) => this.recycle(chunk));
  }

  private chunksFor(kind: Kind): Set<Chunk> {
    return getOrMake(this.candidates, kind, () => new Set(this.strategy.searchOrder(this.writableChunks(kind), kind)));
  }
}
