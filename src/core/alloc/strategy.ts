import { GIB, MIB } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { Remedy } from '../base/remedy.js';
import { type Chunk, GroupFlag, profileOf } from '../format/chunk-items.js';
import type { Volume } from '../volume/volume.js';
import { type DeviceRoom, planChunk, totalRoom } from './chunks.js';
import { type GroupSpace, RandomAccessSpace } from './group-space.js';
import type { Occupancy } from './occupancy.js';

/** What the allocator must do differently on ordinary devices and on zoned ones. Only zones need the optional steps. */
export interface Strategy {
  /** Data is not cut into smaller pieces than this while a new chunk can be had. */
  readonly preferredPiece: number;
  /**
   * Tree blocks go into a free range of this size while there is one. Each scattered hole has its record in another
   * leaf of the extent tree, whose copy would need the next hole, and so on.
   */
  readonly blockCluster: number;
  /** A chunk of about `size` bytes. */
  plan(rooms: readonly DeviceRoom[], type: number, size: number): Chunk | undefined;
  /** The chunk to add when those of a type are full. It leaves room for the other types, unless `mayTakeAll`. */
  planGrowth(rooms: readonly DeviceRoom[], type: number, minimum: number, mayTakeAll: boolean): Chunk | undefined;
  /** Whether a planned chunk would have room for one piece of this length. */
  canHold(chunk: Chunk, length: number): boolean;
  /** The bytes that a group can hold. */
  capacityOf(chunk: Chunk): number;
  /** In which order to look for room of a kind. `chunks` are in the order of their addresses. */
  searchOrder(chunks: Chunk[], kind: number): Chunk[];
  spaceOfNew(chunk: Chunk): GroupSpace;
  spaceOf(chunk: Chunk): GroupSpace;
  /** Makes a group writable from its start again, if it is dead and is not so already. Says whether it did. */
  recycle?(chunk: Chunk): boolean;
  /** Whether the trees could not get their next groups, where only moving others would make room. */
  isShortForTrees?(rooms: readonly DeviceRoom[]): boolean;
  /** Clears up after the groups that the commit has removed, and warns if the room for commits is running out. */
  afterCommit?(mayTakeAll: boolean): void;
  /** The next step for a user who has run out of space. */
  readonly fullHint: Remedy;
}

function largestChunk(type: number): number {
  return type & GroupFlag.SYSTEM ? 8 * MIB : type & GroupFlag.DATA ? GIB : 256 * MIB;
}

export class RandomAccessStrategy implements Strategy {
  readonly preferredPiece = MIB;
  readonly blockCluster = MIB / 2;
  readonly fullHint: Remedy = { remedy: 'grow' };

  constructor(
    private readonly volume: Volume,
    private readonly occupancy: Occupancy,
    private readonly reserved: RangeSet,
  ) {}

  plan(rooms: readonly DeviceRoom[], type: number, size: number): Chunk | undefined {
    return planChunk(this.volume, rooms, type, size);
  }

  /** At most a tenth of the file system, and half of what is left, unless `minimum` needs more. */
  planGrowth(rooms: readonly DeviceRoom[], type: number, minimum: number): Chunk | undefined {
    const { copies, parity } = profileOf(type);
    const left = totalRoom(rooms.flatMap(({ gaps }) => gaps)) / (copies + parity);
    const size = Math.max(MIB, minimum, Math.min(largestChunk(type), this.volume.superblock.totalBytes / 10, left / 2));
    const chunk = this.plan(rooms, type, size);
    // A superblock may cut it in two.
    return !chunk || this.canHold(chunk, minimum) ? chunk : this.plan(rooms, type, size + minimum + MIB);
  }

  canHold(chunk: Chunk, length: number): boolean {
    return this.spaceOfNew(chunk).take(length, length, this.volume.sectorSize) !== undefined;
  }

  capacityOf(chunk: Chunk): number {
    return this.spaceOfNew(chunk).room;
  }

  /** Tree blocks go on where the last commit wrote: the groups before that one had no room for it. */
  searchOrder(chunks: Chunk[], kind: number): Chunk[] {
    const last = kind === GroupFlag.METADATA ? this.volume.chunks.find(this.volume.superblock.root) : undefined;
    return last && chunks.includes(last) ? [last, ...chunks.filter((chunk) => chunk !== last)] : chunks;
  }

  spaceOfNew(chunk: Chunk): GroupSpace {
    return new RandomAccessSpace(chunk, new RangeSet([{ start: chunk.start, end: chunk.start + chunk.length }]));
  }

  spaceOf(chunk: Chunk): GroupSpace {
    const free = this.occupancy.freeSpace(chunk);
    for (const { start, end } of this.reserved.within(chunk.start, chunk.start + chunk.length)) free.remove(start, end);
    return new RandomAccessSpace(chunk, free, (range) => this.occupancy.verifyFree(range));
  }
}
