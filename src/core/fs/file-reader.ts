import { DamageError, orDamage } from '../base/errors.js';
import { type FileOffset, MIB, safeNumber } from '../base/numbers.js';
import { decompress } from '../format/compression.js';
import { InodeFlag, type InodeItem } from '../format/inode-items.js';
import type { DataReader } from './data-reader.js';
import { clipExtent, extentMap, type FileExtent, sectorsOf } from './extent-map.js';
import type { InodeTree } from './inode-tree.js';

/** A range of a file: verified bytes, or what is wrong with them, or with neither a hole that reads as zeros. */
export interface FilePiece {
  readonly start: FileOffset;
  readonly end: FileOffset;
  readonly bytes?: Buffer;
  readonly fault?: string;
}

const MAX_PIECE = MIB;

/** Reads one file or symlink. */
export class FileReader {
  constructor(
    private readonly data: DataReader,
    private readonly inodes: InodeTree,
    private readonly inode: number,
    private readonly item: InodeItem,
  ) {}

  /** Covers the range, as far as it is inside the file, in order and in constant memory. Damage is a piece too. */
  *pieces(start: FileOffset = 0, end: FileOffset = Infinity): Generator<FilePiece> {
    end = safeNumber(Math.min(end, this.item.size));
    try {
      for (const extent of extentMap(this.inodes, this.inode, start, end)) {
        if (extent.kind !== 'inline' && extent.kind !== 'regular') yield { start: extent.start, end: extent.end };
        else if (extent.inline || extent.compression !== 0) yield this.unpack(extent);
        else
          for (let at = extent.start; at < extent.end; at += MAX_PIECE)
            yield* this.plainPieces(clipExtent(extent, at, at + MAX_PIECE));
        start = extent.end;
      }
    } catch (error) {
      if (!(error instanceof DamageError)) throw error;
      yield { start, end, fault: error.message };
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
    const [bad] = this.data.read(extent.diskAddress, bytes, this.hasChecksums);
    if (bad) throw new DamageError(`${bad.reason} at address ${bad.address}`);
    return bytes;
  }

  private get hasChecksums(): boolean {
    return (this.item.flags & InodeFlag.NODATASUM) === 0;
  }

  private unpack(extent: FileExtent): FilePiece {
    const { start, end, offset, compression, ramBytes } = extent;
    const whole = orDamage(() =>
      compression === 0
        ? this.stored(extent)
        : decompress(compression, this.stored(extent), ramBytes, this.inodes.volume.sectorSize),
    );
    return whole instanceof DamageError
      ? { start, end, fault: whole.message }
      : { start, end, bytes: whole.subarray(offset, offset + end - start) };
  }

  private *plainPieces(extent: FileExtent): Generator<FilePiece> {
    const { sectorSize } = this.inodes.volume;
    const sectors = sectorsOf(extent, sectorSize);
    const bytes = Buffer.allocUnsafe(sectors.end - sectors.start);
    const origin = extent.start - (extent.offset % sectorSize);
    const good = (start: FileOffset, end: FileOffset): FilePiece => ({
      start,
      end,
      bytes: bytes.subarray(start - origin, end - origin),
    });
    let position = extent.start;
    for (const { address, reason } of this.data.read(sectors.start, bytes, this.hasChecksums)) {
      const sectorStart = origin + address - sectors.start;
      if (sectorStart > position) yield good(position, sectorStart);
      const start = Math.max(position, sectorStart);
      position = Math.min(sectorStart + sectorSize, extent.end);
      yield { start, end: position, fault: `${reason} at address ${address}` };
    }
    if (position < extent.end) yield good(position, extent.end);
  }
}
