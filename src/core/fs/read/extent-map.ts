// The one model of where a file's bytes are.
import { DamageError } from '../../base/errors.js';
import { alignUp, type FileOffset, type Logical, MAX_U64, safeNumber } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { FileExtentHead, FileExtentItem, FileExtentType, MAX_COMPRESSED_SIZE } from '../../format/file-extent-item.js';
import { ItemType, key, type Key } from '../../format/key.js';
import type { Item } from '../../format/tree-block.js';
import type { InodeTree } from './inode-tree.js';

/** A `hole` has an item that says so; an `implied-hole` is the lack of one. */
export type ExtentKind = 'inline' | 'regular' | 'preallocated' | 'hole' | 'implied-hole';

export interface FileExtent {
  readonly kind: ExtentKind;
  /** The range of the file. */
  readonly start: FileOffset;
  readonly end: FileOffset;
  /** The whole extent on disk, of which the file may use only a part. Zero if there is none. */
  readonly diskAddress: Logical;
  readonly diskLength: number;
  /** How far into the uncompressed extent `start` is. */
  readonly offset: number;
  /** The size of the whole extent, uncompressed. */
  readonly ramBytes: number;
  readonly compression: number;
  readonly generation: number;
  /** The bytes of an inline extent, as they are stored. */
  readonly inline?: Buffer;
}

export function extentKey(inode: number, position: FileOffset): Key {
  return key(inode, ItemType.EXTENT_DATA, position);
}

export function holeExtent(
  start: FileOffset,
  end: FileOffset,
  kind: ExtentKind = 'implied-hole',
  generation = 0,
): FileExtent {
  return {
    kind,
    start,
    end,
    diskAddress: 0,
    diskLength: 0,
    offset: 0,
    ramBytes: end - start,
    compression: 0,
    generation,
  };
}

/** Refuses an item by which reading would go wrong. */
export function decodeFileExtent({ key: itemKey, data }: Item): FileExtent {
  const start = safeNumber(itemKey.offset);
  const refuse = (fault: string): never => {
    throw new DamageError(`the extent of inode ${itemKey.objectid} at offset ${start} ${fault}`);
  };
  const { type, generation, ramBytes, compression, encryption } = FileExtentHead.decode(data);
  if (type > FileExtentType.PREALLOC) refuse(`has the unknown type ${type}`);
  if (encryption !== 0) refuse('is encrypted');
  if (compression !== 0 && ramBytes > MAX_COMPRESSED_SIZE) refuse(`claims to inflate to ${ramBytes} bytes`);
  if (type === FileExtentType.INLINE) {
    const inline = data.subarray(FileExtentHead.size);
    const length = compression === 0 ? inline.length : ramBytes;
    return {
      kind: 'inline',
      start,
      end: start + length,
      diskAddress: 0,
      diskLength: 0,
      offset: 0,
      ramBytes: length,
      compression,
      generation,
      inline,
    };
  }
  const { diskAddress, diskLength, offset, length } = FileExtentItem.decode(data);
  const end = safeNumber(start + length);
  if (diskAddress === 0) return holeExtent(start, end, 'hole', generation);
  safeNumber(diskAddress + diskLength);
  // Some kernels stored a wrong ram_bytes with uncompressed extents, where it is not needed.
  const size = compression === 0 ? diskLength : ramBytes;
  if (offset + length > size) refuse('reaches past the end of its data');
  if (compression !== 0 && diskLength > MAX_COMPRESSED_SIZE) refuse(`claims ${diskLength} compressed bytes`);
  const kind = type === FileExtentType.PREALLOC ? 'preallocated' : 'regular';
  return { kind, start, end, diskAddress, diskLength, offset, ramBytes: size, compression, generation };
}

export function encodeFileExtent(extent: FileExtent): Buffer {
  const { kind, start, end, inline } = extent;
  if (inline) return Buffer.concat([FileExtentHead.encode({ ...extent, type: FileExtentType.INLINE }), inline]);
  return FileExtentItem.encode({
    ...extent,
    type: kind === 'preallocated' ? FileExtentType.PREALLOC : FileExtentType.REGULAR,
    length: end - start,
  });
}

/** The part of an extent that lies between `start` and `end`. */
export function clipExtent(extent: FileExtent, start: FileOffset, end: FileOffset): FileExtent {
  if (start <= extent.start && end >= extent.end) return extent;
  [start, end] = [Math.max(start, extent.start), Math.min(end, extent.end)];
  if (extent.kind === 'hole' || extent.kind === 'implied-hole')
    return holeExtent(start, end, extent.kind, extent.generation);
  return { ...extent, start, end, offset: extent.offset + start - extent.start };
}

/** What an extent adds to its inode's byte count. */
export function countedBytes({ kind, start, end }: FileExtent): number {
  return kind === 'hole' || kind === 'implied-hole' ? 0 : end - start;
}

/** The sectors that must be read for a regular extent's bytes, and that have checksums. */
export function sectorsOf(extent: FileExtent, sectorSize: number): Range {
  const { diskAddress, diskLength, offset } = extent;
  if (extent.compression !== 0) return { start: diskAddress, end: diskAddress + diskLength };
  return {
    start: diskAddress + offset - (offset % sectorSize),
    end: diskAddress + alignUp(offset + extent.end - extent.start, sectorSize),
  };
}

/** The extent items that overlap a range, whole. The tree may be changed meanwhile. */
export function* storedExtents(
  inodes: InodeTree,
  inode: number,
  start: FileOffset = 0,
  end: FileOffset = Infinity,
): Generator<FileExtent> {
  if (start >= end) return;
  const from =
    (start > 0 ? inodes.tree.last(extentKey(inode, 0), extentKey(inode, start))?.key : undefined) ??
    extentKey(inode, start);
  for (const item of inodes.tree.items(from, key(inode, ItemType.EXTENT_DATA, end === Infinity ? MAX_U64 : end - 1))) {
    const extent = decodeFileExtent(item);
    if (extent.end > start || extent.start >= start) yield extent;
  }
}

function continues(left: FileExtent, right: FileExtent): boolean {
  if (left.kind !== right.kind || left.kind === 'inline' || left.compression !== 0 || right.compression !== 0)
    return false;
  return (
    left.diskAddress === 0 ||
    left.diskAddress + left.offset + left.end - left.start === right.diskAddress + right.offset
  );
}

function join(left: FileExtent, right: FileExtent): FileExtent {
  const generation = Math.max(left.generation, right.generation);
  if (left.diskAddress === 0) return holeExtent(left.start, right.end, left.kind, generation);
  const diskLength = right.diskAddress + right.diskLength - left.diskAddress;
  return { ...left, end: right.end, diskLength, ramBytes: diskLength, generation };
}

/**
 * Covers a range exactly: clipped to it, with the holes between the items, and contiguous neighbours merged.
 * At damage it throws, after all that comes before.
 */
export function* extentMap(
  inodes: InodeTree,
  inode: number,
  start: FileOffset,
  end: FileOffset,
): Generator<FileExtent> {
  let last: FileExtent | undefined;
  try {
    for (const stored of storedExtents(inodes, inode, start, end)) {
      const position = last?.end ?? start;
      if (last && stored.start < position) {
        last = clipExtent(last, start, stored.start);
        throw new DamageError(`the extents of inode ${inode} overlap at offset ${stored.start}`);
      }
      const extent = clipExtent(stored, start, end);
      if (last && extent.start === position && continues(last, extent)) {
        last = join(last, extent);
        continue;
      }
      if (last) yield last;
      if (extent.start > position) yield holeExtent(position, extent.start);
      last = extent;
    }
  } catch (error) {
    if (last && error instanceof DamageError) yield last;
    throw error;
  }
  if (last) yield last;
  if ((last?.end ?? start) < end) yield holeExtent(last?.end ?? start, end);
}
