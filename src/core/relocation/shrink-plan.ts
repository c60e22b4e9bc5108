// Works out, without writing, whether all that lies beyond some offset of a device has room elsewhere.
import { usedBytes } from '../alloc/block-groups.js';
import { chunkGeometry, STRIPE_ALIGNMENT } from '../alloc/chunk-geometry.js';
import {
  chunkTypeFor,
  type DeviceRoom,
  isOnWritableDevices,
  planChunk,
  roomOnDevices,
  roomsWithout,
} from '../alloc/chunks.js';
import { type Cut, cutRange } from '../alloc/cuts.js';
import { occupancyOnDisk } from '../alloc/occupancy.js';
import { treeReserve } from '../alloc/reserve.js';
import { getOrMake } from '../base/maps.js';
import { alignDown, GIB, KIB, partitionPoint } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { type Chunk, GROUP_KIND_MASK, GroupFlag } from '../format/chunk-items.js';
import { MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { RESERVED_DEVICE_START } from '../format/superblock.js';
import { ExtentTree } from '../refs/extent-tree.js';
import type { Forest } from '../tree/forest.js';
import { lengthAtDepth, superblockRanges, wholeRows } from '../volume/layout.js';
import type { Volume } from '../volume/volume.js';

const LARGEST_CHUNK = GIB;
/** What a new chunk may lose to a superblock, and at its end. */
const CHUNK_WASTE = 256 * KIB;
/** Beyond the reserve, so that files can still be changed. */
const SPARE_METADATA_BLOCKS = 144;
const SPARE_METADATA_SHARE = 1 / 8;
const SPARE_SYSTEM_BLOCKS = 32;

export interface WantedChunk {
  readonly type: number;
  readonly length: number;
}

/** Where the last chunk on a device ends. */
export function occupiedEnd(volume: Volume, devid: number): number {
  return Math.max([...(volume.chunks.deviceExtents().get(devid) ?? [])].at(-1)?.end ?? 0, RESERVED_DEVICE_START);
}

/** The logical bytes by which a chunk can be shortened. In zones it is all or nothing. */
export function cutUnit(volume: Volume, chunk: Chunk): number {
  return lengthAtDepth(chunk, chunkGeometry(volume).stripeUnit);
}

export function isOfKind(chunk: Chunk, type: number): boolean {
  return (chunk.type & type & GROUP_KIND_MASK) !== 0;
}

/** Serves until the next commit. */
export class ShrinkPlan {
  /** Those of new chunks, the one that is hardest to place first. */
  readonly types: readonly number[];
  private readonly volume: Volume;
  private readonly freeSpace = new Map<Chunk, RangeSet>();

  constructor(
    private readonly forest: Forest,
    private readonly devid: number,
  ) {
    const { volume } = forest;
    this.volume = volume;
    const kinds = [GroupFlag.SYSTEM, GroupFlag.METADATA, GroupFlag.DATA];
    this.types = [...new Set(kinds.map((kind) => chunkTypeFor(volume, kind)))];
  }

  /** What must go so that nothing lies beyond `limit`. */
  cutsAt(limit: number): Cut[] {
    return [...this.volume.chunks].flatMap((chunk) => {
      const offsets = chunk.stripes.filter(({ devid }) => devid === this.devid).map(({ offset }) => offset);
      const kept = lengthAtDepth(chunk, Math.max(limit - Math.max(...offsets), 0));
      return kept >= chunk.length ? [] : [{ chunk, keep: alignDown(kept, cutUnit(this.volume, chunk)) }];
    });
  }

  /** The chunks that must be added before the cuts at `limit` are made, or undefined if there is no room for them. */
  chunksFor(limit: number): WantedChunk[] | undefined {
    const cuts = this.cutsAt(limit);
    if (cuts.length === 0) return [];
    return this.place(this.rooms(limit), (type) => this.shortfall(type, cuts));
  }

  /** Whether the chunks of one type can be cut at `limit` with no new one. */
  canTrim(type: number, limit: number): boolean {
    return this.shortfall(type, this.cutsAt(limit)) <= 0;
  }

  /** Whether all would fit below `limit` if it were laid out anew. */
  couldEverFit(limit: number): boolean {
    const empty = this.rooms(limit).map((room) => {
      const gaps = [{ start: RESERVED_DEVICE_START, end: alignDown(room.device.totalBytes, STRIPE_ALIGNMENT) }];
      return { ...room, gaps };
    });
    return this.place(empty, (type) => this.used(type) + this.spare(type)) !== undefined;
  }

  /** The lowest limit at which `holds`, and at most where the chunks end now. */
  lowest(holds: (limit: number) => boolean): number {
    const unit = chunkGeometry(this.volume).stripeUnit;
    return unit * partitionPoint(Math.ceil(occupiedEnd(this.volume, this.devid) / unit), (at) => !holds(at * unit));
  }

  private rooms(limit: number): DeviceRoom[] {
    const devices = [...this.forest.devItems().values()];
    return roomOnDevices(
      this.volume,
      devices.map((device) => (device.devid === this.devid ? { ...device, totalBytes: limit } : device)),
    );
  }

  private place(rooms: DeviceRoom[], bytesOf: (type: number) => number): WantedChunk[] | undefined {
    const wanted: WantedChunk[] = [];
    for (const type of this.types) {
      for (let left = bytesOf(type); left > 0;) {
        const chunk = planChunk(this.volume, rooms, type, Math.min(left + CHUNK_WASTE, LARGEST_CHUNK));
        if (!chunk) return undefined;
        wanted.push({ type, length: chunk.length });
        left -= chunk.length - CHUNK_WASTE;
        rooms = roomsWithout(rooms, chunk);
      }
    }
    return wanted;
  }

  /** The bytes that the chunks of one type lack after the cuts. */
  private shortfall(type: number, cuts: readonly Cut[]): number {
    const cutsByChunk = new Map(cuts.map((cut) => [cut.chunk, cut]));
    let bytes = this.spare(type);
    for (const chunk of this.writableChunks(type)) {
      const cut = cutsByChunk.get(chunk);
      if (cut) bytes += this.displaced(cut);
      if (chunk.type === type) bytes -= this.usable(chunk, cut?.keep ?? chunk.length);
    }
    return bytes;
  }

  /** An extent that lies across the cut moves as a whole. */
  private displaced(cut: Cut): number {
    if (cut.keep === 0) return usedBytes(this.forest, cut.chunk);
    const { start, end } = cutRange(cut);
    const [across] = new ExtentTree(this.forest).ranges(start, start + 1);
    return end - (across?.start ?? start) - new RangeSet(this.freeIn(cut.chunk).within(start, end)).total;
  }

  /** What can surely be allocated in the first `length` bytes of a chunk. */
  private usable(chunk: Chunk, length: number): number {
    if (!chunkGeometry(this.volume).writesInPlace) return 0;
    const free = new RangeSet(this.freeIn(chunk).within(chunk.start, chunk.start + length));
    for (const { start, end } of superblockRanges(chunk)) free.remove(start, end);
    // A compressed extent cannot be split, so the end of each hole may stay empty.
    const waste = chunk.type & GroupFlag.DATA ? MAX_COMPRESSED_SIZE : 0;
    const holes = Array.from(free, (range) => (chunk.profile.parity > 0 ? wholeRows(chunk, range) : range));
    return holes.reduce((bytes, { start, end }) => bytes + Math.max(end - start - waste, 0), 0);
  }

  /** What is left free, for the commits that move things and for Linux. A data chunk stays in any case. */
  private spare(type: number): number {
    const { nodeSize, sectorSize } = this.volume;
    if (type & GroupFlag.SYSTEM) return SPARE_SYSTEM_BLOCKS * nodeSize;
    if (!(type & GroupFlag.METADATA)) return sectorSize;
    const share = type & GroupFlag.DATA ? 0 : this.used(type) * SPARE_METADATA_SHARE;
    return treeReserve(this.forest) + SPARE_METADATA_BLOCKS * nodeSize + share;
  }

  private used(type: number): number {
    return this.writableChunks(type).reduce((sum, chunk) => sum + usedBytes(this.forest, chunk), 0);
  }

  private writableChunks(type: number): Chunk[] {
    return [...this.volume.chunks].filter((chunk) => isOfKind(chunk, type) && isOnWritableDevices(this.volume, chunk));
  }

  private freeIn(chunk: Chunk): RangeSet {
    return getOrMake(this.freeSpace, chunk, () => occupancyOnDisk(this.forest).freeSpace(chunk));
  }
}
