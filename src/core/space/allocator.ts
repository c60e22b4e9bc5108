import { unixError } from '../base/errors.js';
import { GIB, type Logical, MIB, type U64 } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { type Chunk, GroupFlag, profileOf } from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { TreeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';
import type { BlockGroups } from './block-groups.js';
import { planChunk, recordChunk, roomOnDevices, totalRoom } from './chunks.js';
import { type GroupSpace, RandomAccessSpace } from './group-space.js';
import type { Occupancy } from './occupancy.js';

/** Data is not scattered into smaller pieces than this while a new chunk can be had. */
const PREFERRED_PIECE = MIB;

const KINDS = {
  [GroupFlag.DATA]: { name: 'data', largestChunk: GIB },
  [GroupFlag.METADATA]: { name: 'metadata', largestChunk: 256 * MIB },
  [GroupFlag.SYSTEM]: { name: 'the chunk tree', largestChunk: 8 * MIB },
};

/** Hands out addresses that neither the last commit nor its log can reach, and adds chunks as they are needed. */
export class Allocator {
  private readonly spaces = new Map<Chunk, GroupSpace>();
  private readonly candidates = new Map<number, Chunk[]>();

  constructor(
    private readonly forest: Forest,
    private readonly groups: BlockGroups,
    private readonly occupancy: Occupancy,
    /** In use although the last commit does not know it, or to be kept clear. */
    private readonly reserved: RangeSet,
    private readonly chunkTreeUuid: string,
  ) {}

  allocateBlock(treeId: U64): Logical {
    const { nodeSize } = this.forest.volume;
    return this.allocate(treeId === TreeId.CHUNK ? GroupFlag.SYSTEM : GroupFlag.METADATA, nodeSize, nodeSize, nodeSize)
      .start;
  }

  /** `wanted` bytes, or else at least `minimum`. Both are whole sectors. */
  allocateData(wanted: number, minimum: number): Range {
    return this.allocate(GroupFlag.DATA, wanted, minimum, this.forest.volume.sectorSize);
  }

  /** Adds a chunk of about `size` bytes, if there is any room. */
  addChunk(type: number, size: number): Chunk | undefined {
    const { volume } = this.forest;
    const chunk = planChunk(volume, roomOnDevices(volume, this.forest.devItems().values()), type, size);
    if (!chunk) return undefined;
    recordChunk(this.forest, chunk, this.chunkTreeUuid);
    this.groups.add(chunk);
    this.spaces.set(
      chunk,
      new RandomAccessSpace(chunk, new RangeSet([{ start: chunk.start, end: chunk.start + chunk.length }])),
    );
    this.candidates.clear();
    return chunk;
  }

  /** After a log was written: nothing allocated later may share parity with what it points at. */
  seal(): void {
    for (const space of this.spaces.values()) space.seal();
  }

  private allocate(kind: keyof typeof KINDS, wanted: number, minimum: number, alignment: number): Range {
    const takeAtLeast = (length: number): Range | undefined => {
      for (const chunk of this.chunksFor(kind)) {
        const range = this.spaceOf(chunk).take(wanted, length, alignment);
        if (range) return range;
      }
      return undefined;
    };
    const preferred = Math.max(minimum, Math.min(wanted, PREFERRED_PIECE));
    let range = takeAtLeast(preferred);
    while (!range && this.grow(kind)) range = takeAtLeast(preferred);
    range ??= takeAtLeast(minimum);
    if (!range)
      throw unixError('ENOSPC', `allocating ${KINDS[kind].name}`, 'Remove files, or make room with `btrkit resize`.');
    return range;
  }

  /** Takes at most a tenth of the file system, and half of what is left, so that no kind starves the others. */
  private grow(kind: keyof typeof KINDS): boolean {
    const { volume } = this.forest;
    const type = this.typeFor(kind);
    const left = totalRoom(roomOnDevices(volume, this.forest.devItems().values()).flatMap(({ gaps }) => gaps));
    const { copies, parity } = profileOf(type);
    return (
      this.addChunk(
        type,
        Math.max(
          MIB,
          Math.min(KINDS[kind].largestChunk, volume.superblock.totalBytes / 10, left / 2 / (copies + parity)),
        ),
      ) !== undefined
    );
  }

  /** Where chunks of one kind differ in profile, as after an unfinished conversion, the safest is used. */
  private typeFor(kind: number): number {
    const { volume } = this.forest;
    const [safest] = [...volume.chunks]
      .filter(({ type }) => type & kind)
      .sort(
        ({ profile: left }, { profile: right }) =>
          right.toleratedLosses - left.toleratedLosses || right.copies - left.copies || right.flag - left.flag,
      );
    const isMixed = kind !== GroupFlag.SYSTEM && volume.has(Incompat.MIXED_GROUPS);
    return (isMixed ? GroupFlag.DATA | GroupFlag.METADATA : kind) | (safest?.profile.flag ?? 0);
  }

  private chunksFor(kind: number): Chunk[] {
    let chunks = this.candidates.get(kind);
    if (!chunks) {
      const { volume } = this.forest;
      const type = this.typeFor(kind);
      const isWritable = ({ stripes }: Chunk): boolean =>
        stripes.every(({ devid }) => volume.members.get(devid)?.isSeed === false);
      this.candidates.set(
        kind,
        (chunks = [...volume.chunks].filter((chunk) => chunk.type === type && isWritable(chunk))),
      );
    }
    return chunks;
  }

  private spaceOf(chunk: Chunk): GroupSpace {
    let space = this.spaces.get(chunk);
    if (!space) {
      const free = this.occupancy.freeSpace(chunk);
      for (const { start, end } of this.reserved.within(chunk.start, chunk.start + chunk.length))
        free.remove(start, end);
      this.spaces.set(chunk, (space = new RandomAccessSpace(chunk, free, (range) => this.occupancy.verifyFree(range))));
    }
    return space;
  }
}
