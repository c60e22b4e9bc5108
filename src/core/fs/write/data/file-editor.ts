import { type ByteString, display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import { alignDown, alignUp, type FileOffset, MIB } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import type { Compression } from '../../../format/codecs/compression.js';
import { MAX_EXTENT_SIZE } from '../../../format/file-extent-item.js';
import { InodeFlag, type InodeItem, InodeRoFlag } from '../../../format/inode-items.js';
import {
  clipExtent,
  countedBytes,
  extentMap,
  type FileExtent,
  holeExtent,
  storedExtents,
} from '../../read/extent-map.js';
import { type FileNode, requireRegularFile } from '../../read/file-system.js';
import { dropCapabilities, refuseIfZoned } from '../attributes.js';
import { requireMutable } from '../dentry.js';
import type { EditContext } from '../edit-context.js';
import { changeContent } from '../items/change-inode.js';
import { dropExtents, markHoles, putExtent } from '../items/edit-extents.js';
import { requireRoomForData } from '../room.js';
import { canCompress, ownCompression } from './compression-property.js';
import { type Compressor, writeExtents } from './write-extents.js';

export interface DataOptions {
  /** `false` stores plainly. Without a value, the file's own setting decides. */
  readonly compression?: Compression | false;
  /** Without one, the calling thread does it all. */
  readonly compressor?: Compressor;
}

/** The largest size whose last sector still ends at a safe integer. */
const MAX_FILE_SIZE = 2 ** 53 - MIB;

/**
 * Changes the bytes of one file, always by writing new extents. Each method checks its request before it changes
 * anything, and leaves the inode item up to date.
 */
export class FileEditor {
  private readonly item: InodeItem;
  private readonly sectorSize: number;
  readonly compression: Compression | undefined;

  constructor(
    private readonly context: EditContext,
    private readonly node: FileNode,
    private readonly path: ByteString,
    private readonly options: DataOptions = {},
  ) {
    requireRegularFile(node, path);
    this.item = node.subvolume.inode(node.inode);
    this.sectorSize = node.subvolume.volume.sectorSize;
    const { flags } = this.item;
    this.compression = (canCompress(flags) && (options.compression ?? ownCompression(node, flags))) || undefined;
  }

  get size(): number {
    return this.item.size;
  }

  get hasChecksums(): boolean {
    return (this.item.flags & InodeFlag.NODATASUM) === 0;
  }

  /** Refuses at once what could never fit, unless it may shrink. */
  expect(bytes: number): void {
    if (!this.compression) requireRoomForData(this.context.forest, bytes, display(this.path));
  }

  write(offset: FileOffset, data: Uint8Array): void {
    const end = offset + data.length;
    this.requireAllowed(end, { appends: offset === this.size });
    if (data.length === 0) return;
    const start = alignDown(offset, this.sectorSize);
    const parts = [this.read(start, offset), data, this.read(end, Math.min(alignUp(end, this.sectorSize), this.size))];
    const bytes = parts[0].length + parts[2].length === 0 ? data : Buffer.concat(parts);
    this.grow(end, start);
    this.store(start, bytes);
    this.save();
    this.context.boundMemory(data.length);
  }

  /** Unless the file grows, what was preallocated past its end goes too. */
  truncate(size: number): void {
    this.requireAllowed(size);
    if (size > this.size) {
      this.grow(size);
      return this.save();
    }
    this.context.removing(() => {
      const tail = alignDown(size, this.sectorSize);
      const kept = size < this.size && this.isStaleFrom(size) ? this.read(tail, size) : undefined;
      this.drop(alignUp(size, this.sectorSize), Infinity);
      this.item.size = size;
      if (kept) this.store(tail, kept);
      this.save();
    });
  }

  /** Fills the holes of a range with preallocated extents. */
  allocate({ start, end }: Range, { keepSize = false } = {}): void {
    refuseIfZoned(this.context, this.path, 'preallocation');
    this.requireAllowed(end, { appends: true });
    const { forest, transaction } = this.context;
    const holes = this.holesIn(alignDown(start, this.sectorSize), alignUp(end, this.sectorSize));
    const total = holes.reduce((sum, hole) => sum + hole.end - hole.start, 0);
    requireRoomForData(forest, total, display(this.path));
    for (const hole of holes) {
      this.drop(hole.start, hole.end);
      for (let at = hole.start; at < hole.end;) {
        const disk = transaction.allocator.allocateData(Math.min(hole.end - at, MAX_EXTENT_SIZE), this.sectorSize);
        const diskLength = disk.end - disk.start;
        this.put({
          ...holeExtent(at, at + diskLength, 'preallocated', forest.generation),
          diskAddress: disk.start,
          diskLength,
        });
        at += diskLength;
      }
      this.item.flags |= InodeFlag.PREALLOC;
    }
    this.grow(keepSize ? this.size : end);
    this.save();
  }

  /** Makes a range read as zeros, and frees its whole sectors. The size stays. */
  punch({ start, end }: Range): void {
    this.requireAllowed(end);
    const from = Math.min(alignUp(start, this.sectorSize), end);
    const to = Math.max(alignDown(end, this.sectorSize), from);
    this.zeroInSector(start, from);
    this.zeroInSector(to, end);
    if (from < to) {
      this.drop(from, to);
      this.markHoles(from, to);
    }
    this.save();
  }

  /** Makes a range read as zeros, and leaves it allocated. */
  zero(range: Range, options: { keepSize?: boolean } = {}): void {
    refuseIfZoned(this.context, this.path, 'preallocation');
    requireRoomForData(this.context.forest, range.end - range.start, display(this.path));
    this.punch(range);
    this.allocate(range, options);
  }

  /** Shares a range of `source`, which lies within it. `cloneRange` has the rules. */
  share(source: FileNode, { start, end }: Range, offset: FileOffset): void {
    const shift = offset - start;
    const limit = alignUp(end, this.sectorSize);
    this.requireAllowed(end + shift);
    this.grow(end + shift, offset);
    this.drop(offset, limit + shift);
    this.save();
    for (const stored of storedExtents(source.subvolume, source.inode, start, limit)) {
      const extent = clipExtent(stored, start, limit);
      if (extent.inline) this.store(offset, this.context.fs.reader(source).read(0, Math.min(end, this.sectorSize)));
      else if (extent.kind !== 'hole') this.put({ ...extent, start: extent.start + shift, end: extent.end + shift });
      this.context.boundMemory();
    }
    this.markHoles(offset, limit + shift);
    this.save();
  }

  requireAllowed(end: FileOffset, options: { appends?: boolean } = {}): void {
    requireMutable(this.context, { ...this.node, item: this.item }, this.path, options);
    if (this.item.roFlags & InodeRoFlag.VERITY)
      throw unixError('EPERM', display(this.path), 'fs-verity protects its content.');
    if (end > MAX_FILE_SIZE) throw unixError('EFBIG', display(this.path));
  }

  /** Exactly this range, with zeros for what lies past `size`. */
  private read(start: FileOffset, end: FileOffset, size = this.size): Buffer {
    if (start >= end) return Buffer.alloc(0);
    const reader = this.context.fs.reader({ ...this.node, item: { ...this.item, size } });
    return Buffer.concat([reader.read(start, end - start)], end - start);
  }

  private extentAt(position: FileOffset): FileExtent | undefined {
    const sector = alignDown(position, this.sectorSize);
    const [extent] = storedExtents(this.node.subvolume, this.node.inode, sector, sector + 1);
    return extent;
  }

  /** Whether the sector in which `position` lies holds more than zeros from there on, or is inline. */
  private isStaleFrom(position: FileOffset): boolean {
    const end = alignUp(position, this.sectorSize);
    const kind = position < end ? this.extentAt(position)?.kind : undefined;
    return kind === 'inline' || (kind === 'regular' && this.read(position, end, end).some(Boolean));
  }

  private holesIn(start: FileOffset, end: FileOffset): Range[] {
    return [...extentMap(this.node.subvolume, this.node.inode, start, end)]
      .filter((extent) => countedBytes(extent) === 0)
      .map((hole) => ({ start: alignUp(hole.start, this.sectorSize), end: hole.end }))
      .filter((hole) => hole.start < hole.end);
  }

  /**
   * Makes the file at least `size` long. What lay past its end must not show, and only a whole file may be inline, so
   * those sectors are written again: all but from `replacedFrom` on, where the caller has new content.
   */
  private grow(size: number, replacedFrom = Infinity): void {
    const { sectorSize, size: former } = this;
    const stale = new Set<FileOffset>();
    if (replacedFrom > 0 && this.extentAt(0)?.inline) stale.add(0);
    if (size > former && former <= replacedFrom && this.isStaleFrom(former)) stale.add(alignDown(former, sectorSize));
    const sectors = [...stale].map((start) => ({ start, bytes: this.read(start, start + sectorSize) }));
    if (size > former) {
      const end = alignUp(former, sectorSize);
      for (const extent of storedExtents(this.node.subvolume, this.node.inode, end))
        if (extent.kind === 'regular') this.drop(Math.max(extent.start, end), extent.end);
      this.item.size = size;
      this.markHoles(end, Math.min(replacedFrom, alignUp(size, sectorSize)));
    }
    for (const { start, bytes } of sectors) this.store(start, bytes);
  }

  private zeroInSector(start: FileOffset, end: FileOffset): void {
    end = Math.min(end, this.size);
    if (start < end && this.read(start, end).some(Boolean)) this.write(start, Buffer.alloc(end - start));
  }

  /** Replaces whole sectors. `bytes` end with a sector or with the file. */
  private store(start: FileOffset, bytes: Uint8Array): void {
    const data = bytes.subarray(0, this.size - start);
    const { subvolume, inode } = this.node;
    this.drop(start, alignUp(start + data.length, this.sectorSize));
    const isWholeFile =
      start === 0 && data.length === this.size && storedExtents(subvolume, inode).next().done === true;
    const { compression, hasChecksums: withChecksums } = this;
    const options = { compression, compressor: this.options.compressor, withChecksums, isWholeFile };
    for (const extent of writeExtents(this.context.transaction, start, data, options)) this.put(extent);
  }

  private put(extent: FileExtent): void {
    putExtent(this.node.subvolume, this.node.inode, extent);
    this.item.byteCount += countedBytes(extent);
  }

  private drop(start: FileOffset, end: FileOffset): void {
    this.item.byteCount -= dropExtents(this.node.subvolume, this.node.inode, start, end);
  }

  private markHoles(start: FileOffset, end: FileOffset): void {
    markHoles(this.node.subvolume, this.node.inode, start, Math.min(end, alignUp(this.size, this.sectorSize)));
  }

  private save(): void {
    const { size, byteCount, flags } = this.item;
    changeContent(this.context, this.node, (item) =>
      Object.assign(item, { size, byteCount: Math.max(byteCount, 0), flags }),
    );
    dropCapabilities(this.node);
  }
}
