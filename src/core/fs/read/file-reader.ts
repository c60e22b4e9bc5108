import { DamageError, orDamage } from '../../base/errors.js';
import { type FileOffset, type Logical, MIB, safeNumber } from '../../base/numbers.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import { decompress } from '../../format/codecs/compression.js';
import { salvageStream } from '../../format/codecs/salvage-stream.js';
import { InodeFlag, type InodeItem } from '../../format/inode-items.js';
import type { BadSector } from '../../tree/read-sectors.js';
import type { DataReader } from './data-reader.js';
import { clipExtent, extentKey, extentMap, type FileExtent, sectorsOf } from './extent-map.js';
import type { InodeTree } from './inode-tree.js';

/** A range of a file: verified bytes, or what is wrong with them, or with neither a hole that reads as zeros. */
export interface FilePiece {
  readonly start: FileOffset;
  readonly end: FileOffset;
  readonly bytes?: Buffer;
  readonly fault?: string;
  /** With a fault: what the range may have begun with. Any of it can be wrong. */
  readonly salvaged?: Buffer;
}

/** Where a hole is none, since an extent is missing. */
export interface Gap extends Range {
  readonly fault: string;
}

/** Where the bytes of pieces are put. */
interface PieceMemory {
  stored(size: number): Buffer;
  inflated(size: number): Buffer;
}

const MAX_PIECE = MIB;
/** btrfs-image overwrites inline extents with zeros. */
const NOT_DUMPED = 'it is not in this metadata dump';

function reusedBuffer(): (size: number) => Buffer {
  let buffer = Buffer.alloc(0);
  return (size) => (size > buffer.length ? (buffer = Buffer.allocUnsafeSlow(size)) : buffer.subarray(0, size));
}

const FRESH: PieceMemory = { stored: Buffer.allocUnsafe, inflated: Buffer.allocUnsafe };
/** Faster, for callers that are done with each piece before this thread reads another. */
export const BORROWED: PieceMemory = { stored: reusedBuffer(), inflated: reusedBuffer() };

function hasBytes({ kind }: FileExtent): boolean {
  return kind === 'inline' || kind === 'regular';
}

function describeSector({ reason, address }: BadSector): string {
  return `${reason} at address ${address}`;
}

/** Reads one file or symlink. */
export class FileReader {
  /** Whether any data was read that no checksum vouches for, and if so, whether it should have had one. */
  unverified: 'by-design' | 'checksums-lost' | undefined;

  constructor(
    private readonly data: DataReader,
    private readonly inodes: InodeTree,
    private readonly inode: number,
    private readonly item: InodeItem,
    private readonly gaps?: () => readonly Gap[],
  ) {}

  /** Covers the range, as far as it is inside the file, in order and in constant memory. Damage is a piece too. */
  *pieces(start: FileOffset = 0, end: FileOffset = Infinity, memory = FRESH): Generator<FilePiece> {
    for (const part of this.layout(start, end)) {
      if (!('kind' in part)) yield part;
      else if (part.kind === 'preallocated') yield { start: part.start, end: part.end };
      else if (!hasBytes(part)) yield* this.holePieces(part);
      else if (part.inline && this.inodes.volume.metadump)
        yield { start: part.start, end: part.end, fault: NOT_DUMPED };
      else if (part.inline || part.compression !== 0) yield* this.unpack(part, memory);
      else yield* this.readPlain(part, memory);
    }
  }

  /** The parts of the file that may have bytes, in order. No data is read. */
  *dataRanges(): Generator<Range> {
    for (const part of this.layout(0, Infinity)) {
      if (!('kind' in part) || !hasBytes(part)) continue;
      if (part.inline || part.compression !== 0) yield part;
      else yield* this.mappedParts(part);
    }
  }

  /** The range as far as it is inside the file. Throws rather than return a byte that may be wrong. */
  read(start: FileOffset, length: number): Buffer {
    const bytes = Buffer.alloc(Math.max(Math.min(length, this.item.size - start), 0));
    for (const piece of this.pieces(start, start + bytes.length)) {
      if (piece.fault)
        throw new DamageError(
          `bytes ${piece.start} to ${piece.end - 1} of inode ${this.inode} cannot be read: ${piece.fault}`,
        );
      piece.bytes?.copy(bytes, piece.start - start);
    }
    return bytes;
  }

  /** The verified bytes of an inline or compressed extent, as they are stored. */
  stored(extent: FileExtent): Buffer {
    if (extent.inline) return extent.inline;
    const bytes = Buffer.allocUnsafe(extent.diskLength);
    const [bad] = this.readData(extent.diskAddress, bytes);
    if (bad) throw new DamageError(describeSector(bad));
    return bytes;
  }

  /** An item may claim petabytes that no chunk has. */
  private *mappedParts(extent: FileExtent): Generator<Range> {
    const { chunks } = this.inodes.volume;
    const shift = extent.diskAddress + extent.offset - extent.start;
    const first = chunks.find(extent.start + shift);
    for (const chunk of first && extent.end + shift <= first.start + first.length ? [first] : chunks) {
      const start = Math.max(extent.start, chunk.start - shift);
      const end = Math.min(extent.end, chunk.start + chunk.length - shift);
      if (start < end) yield { start, end };
    }
  }

  private readData(address: Logical, into: Buffer): BadSector[] {
    const hasChecksums = (this.item.flags & InodeFlag.NODATASUM) === 0;
    const { bad, isCovered } = this.data.read(address, into, hasChecksums);
    if (!isCovered) this.unverified = hasChecksums ? 'checksums-lost' : 'by-design';
    return bad;
  }

  private *holePieces({ start, end }: Range): Generator<FilePiece> {
    const gaps = this.gaps?.().filter((gap) => gap.start < end && start < gap.end) ?? [];
    for (const gap of new RangeSet(gaps).within(start, end)) {
      if (gap.start > start) yield { start, end: gap.start };
      yield { ...gap, fault: gaps.find((each) => each.start < gap.end && gap.start < each.end)?.fault };
      start = gap.end;
    }
    if (start < end) yield { start, end };
  }

  /** The extent map, with a fault from each place where it is damaged up to the next item that can be read. */
  private *layout(start: FileOffset, end: FileOffset): Generator<FileExtent | FilePiece> {
    end = safeNumber(Math.min(end, this.item.size));
    while (start < end) {
      try {
        for (const extent of extentMap(this.inodes, this.inode, start, end)) {
          start = extent.end;
          yield extent;
        }
      } catch (error) {
        if (!(error instanceof DamageError)) throw error;
        if (start >= end) return;
        const [next] = this.inodes.tree.items(extentKey(this.inode, start + 1), extentKey(this.inode, end), () => {});
        const resume = next ? Number(next.key.offset) : end;
        yield { start, end: resume, fault: error.message };
        start = resume;
      }
    }
  }

  private *unpack(extent: FileExtent, memory: PieceMemory): Generator<FilePiece> {
    const { start, end, offset, compression, ramBytes, diskAddress } = extent;
    const partOf = (whole: Buffer): Buffer => whole.subarray(offset, offset + end - start);
    const stored = extent.inline ?? memory.stored(extent.diskLength);
    const [bad] = extent.inline ? [] : this.readData(diskAddress, stored);
    if (bad) {
      // What comes of the sectors before the first bad one is as good as they are.
      const bytes = partOf(salvageStream(compression, stored.subarray(0, bad.address - diskAddress), ramBytes));
      if (bytes.length > 0) yield { start, end: start + bytes.length, bytes };
      if (start + bytes.length < end) yield { start: start + bytes.length, end, fault: describeSector(bad) };
      return;
    }
    const { sectorSize } = this.inodes.volume;
    const whole =
      compression === 0
        ? stored
        : orDamage(() => decompress(compression, stored, ramBytes, sectorSize, memory.inflated));
    if (!(whole instanceof DamageError)) return yield { start, end, bytes: partOf(whole) };
    yield { start, end, fault: whole.message, salvaged: partOf(salvageStream(compression, stored, ramBytes)) };
  }

  private *readPlain(extent: FileExtent, memory: PieceMemory): Generator<FilePiece> {
    const { chunks } = this.inodes.volume;
    for (let start = extent.start, end; start < extent.end; start = end) {
      const address = extent.diskAddress + extent.offset + start - extent.start;
      const chunk = orDamage(() => chunks.at(address));
      if (chunk instanceof DamageError) {
        // In one step, since an item may claim petabytes.
        const next = [...chunks].find((candidate) => candidate.start > address);
        end = Math.min(start + (next?.start ?? Infinity) - address, extent.end);
        yield { start, end, fault: chunk.message };
      } else {
        end = Math.min(start + MAX_PIECE, extent.end);
        yield* this.verifiedPieces(clipExtent(extent, start, end), memory);
      }
    }
  }

  private *verifiedPieces(extent: FileExtent, memory: PieceMemory): Generator<FilePiece> {
    const { sectorSize } = this.inodes.volume;
    const sectors = sectorsOf(extent, sectorSize);
    const bytes = memory.stored(sectors.end - sectors.start);
    const origin = extent.start - (extent.offset % sectorSize);
    const good = (start: FileOffset, end: FileOffset): FilePiece => ({
      start,
      end,
      bytes: bytes.subarray(start - origin, end - origin),
    });
    let position = extent.start;
    for (const bad of this.readData(sectors.start, bytes)) {
      const sectorStart = origin + bad.address - sectors.start;
      if (sectorStart > position) yield good(position, sectorStart);
      const start = Math.max(position, sectorStart);
      position = Math.min(sectorStart + sectorSize, extent.end);
      yield { start, end: position, fault: describeSector(bad) };
    }
    if (position < extent.end) yield good(position, extent.end);
  }
}
