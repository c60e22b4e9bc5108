import type { Readable } from 'node:stream';
import { type ByteString, display, toBuffer } from '../core/base/byte-string.js';
import { unixError } from '../core/base/errors.js';
import { GIB } from '../core/base/numbers.js';
import { CODECS } from '../core/format/codecs/compression.js';
import { MAX_COMPRESSED_SIZE } from '../core/format/file-extent-item.js';
import { getXattr } from '../core/fs/write/xattrs.js';
import { extentMap } from '../core/fs/read/extent-map.js';
import { type FileNode, requireRegularFile } from '../core/fs/read/file-system.js';
import { labelOf } from '../core/fs/write/label.js';
import { listSubvolumes } from '../core/fs/subvolume/list.js';
import { findReachable } from '../core/fs/write/dentry.js';
import type { Handle } from './handle.js';
import { dateOf, type Stats, statsOf } from './stats.js';
import { readStream } from './streams.js';
import { nameOf, optionalNumber, type Path, wholeNumber } from './values.js';

/** A piece of a file as it is stored, like the result of BTRFS_IOC_ENCODED_READ. */
export interface EncodedData {
  readonly compression: 'none' | 'zlib' | 'lzo' | 'zstd';
  /** Verified, and perhaps padded with zeros. */
  readonly data: Buffer;
  /** How many bytes of the file it gives, from the position asked for. */
  readonly length: number;
  /** Where in the decompressed data those start. */
  readonly unencodedOffset: number;
  /** The size of all the decompressed data. */
  readonly unencodedLength: number;
}

export interface Subvolume {
  readonly id: number;
  readonly parentId: number | undefined;
  /** From the top-level subvolume. */
  readonly path: string;
  readonly uuid: string | undefined;
  /** That of the subvolume of which this is a snapshot. */
  readonly parentUuid: string | undefined;
  readonly created: Date;
  readonly isReadOnly: boolean;
  readonly isDefault: boolean;
}

export interface LinkOptions {
  /** `false` takes a symlink itself. */
  readonly follow?: boolean;
}

function textOf(name: ByteString): string {
  return toBuffer(name).toString();
}

/** What can be done with any open image. It shows all edits, committed or not. */
export class ImageReader {
  constructor(protected readonly handle: Handle) {}

  get label(): string {
    return textOf(labelOf(this.handle.current));
  }

  stat(path: Path): Stats {
    return statsOf(this.node(path));
  }

  lstat(path: Path): Stats {
    return statsOf(this.node(path, { follow: false }));
  }

  exists(path: Path): boolean {
    return findReachable(this.handle.fs, nameOf(path)) !== undefined;
  }

  /** Sorted by their bytes. */
  readdir(path: Path): string[];
  readdir(path: Path, encoding: 'buffer'): Buffer[];
  readdir(path: Path, encoding?: 'buffer'): (string | Buffer)[] {
    const { subvolume, inode, kind } = this.node(path);
    if (kind !== 'dir') throw unixError('ENOTDIR', display(nameOf(path)));
    const names = Array.from(subvolume.entries(inode), ({ name }) => name).sort();
    return names.map((name) => (encoding === 'buffer' ? toBuffer(name) : textOf(name)));
  }

  readlink(path: Path): string;
  readlink(path: Path, encoding: 'buffer'): Buffer;
  readlink(path: Path, encoding?: 'buffer'): string | Buffer {
    const node = this.node(path, { follow: false });
    if (node.kind !== 'symlink') throw unixError('EINVAL', display(nameOf(path)), 'It is not a symlink.');
    const target = this.handle.fs.readLink(node);
    return encoding === 'buffer' ? toBuffer(target) : textOf(target);
  }

  readFile(path: Path): Buffer;
  readFile(path: Path, encoding: BufferEncoding): string;
  readFile(path: Path, encoding?: BufferEncoding): Buffer | string {
    const bytes = this.read(path, 0, Number.MAX_SAFE_INTEGER);
    return encoding ? bytes.toString(encoding) : bytes;
  }

  /** Fewer bytes only at the end of the file. */
  read(path: Path, position: number, length: number): Buffer {
    const node = this.file(path);
    const count = Math.min(wholeNumber(length, 'length'), node.item.size - wholeNumber(position, 'position'));
    if (count > 2 * GIB) throw unixError('EFBIG', display(nameOf(path)), 'Read more than 2 GiB with createReadStream.');
    return this.handle.fs.reader(node).read(position, count);
  }

  /** As in node:fs, `end` is the last byte. */
  createReadStream(path: Path, { start = 0, end }: { start?: number; end?: number } = {}): Readable {
    const limit = (optionalNumber(end === Infinity ? undefined : end, 'end') ?? Infinity) + 1;
    return readStream(this.handle, this.file(path), nameOf(path), wholeNumber(start, 'start'), limit);
  }

  /** The first position from `position` on that holds data, if any does. */
  seekData(path: Path, position: number): number | undefined {
    return this.seek(this.file(path), position, true);
  }

  /** The first position from `position` on that is in a hole, preallocated, or the end. Nothing from the end on. */
  seekHole(path: Path, position: number): number | undefined {
    const node = this.file(path);
    return this.seek(node, position, false) ?? (position < node.item.size ? node.item.size : undefined);
  }

  /** The compressed extent at `position` as it is stored, or else up to 128 KiB of plain bytes. Nothing at the end. */
  readEncoded(path: Path, position: number): EncodedData | undefined {
    const node = this.file(path);
    const end = Math.min(wholeNumber(position, 'position') + MAX_COMPRESSED_SIZE, node.item.size);
    if (position >= end) return undefined;
    const [extent] = extentMap(node.subvolume, node.inode, position, end);
    const reader = this.handle.fs.reader(node);
    const length = extent.end - position;
    const codec = CODECS.find(({ type }) => type === extent.compression);
    if (!codec)
      return {
        compression: 'none',
        data: reader.read(position, length),
        length,
        unencodedOffset: 0,
        unencodedLength: length,
      };
    const data = Buffer.from(reader.stored(extent));
    return { compression: codec.name, data, length, unencodedOffset: extent.offset, unencodedLength: extent.ramBytes };
  }

  listXattrs(path: Path, options?: LinkOptions): string[] {
    const { subvolume, inode } = this.node(path, options);
    return subvolume
      .xattrs(inode)
      .map(({ name }) => textOf(name))
      .sort();
  }

  getXattr(path: Path, name: Path, options?: LinkOptions): Buffer {
    return Buffer.from(getXattr(this.node(path, options), nameOf(path), nameOf(name)));
  }

  /** With the top-level one, by id. */
  subvolumes(): Subvolume[] {
    return listSubvolumes(this.handle.fs.forest).flatMap(
      ({ id, parentId, path, uuid, parentUuid, created, isReadOnly, isDefault }) =>
        path === undefined
          ? []
          : { id, parentId, path: textOf(path), uuid, parentUuid, created: dateOf(created), isReadOnly, isDefault },
    );
  }

  /** Commits what was edited. It throws if that is lost, and closes the image in any case. */
  close(): void {
    this.handle.close();
  }

  protected node(path: Path, { follow = true }: LinkOptions = {}): FileNode {
    return this.handle.fs.resolve(nameOf(path), { followLast: follow });
  }

  private file(path: Path): FileNode {
    const node = this.node(path);
    requireRegularFile(node, nameOf(path));
    return node;
  }

  private seek({ subvolume, inode, item }: FileNode, position: number, wantsData: boolean): number | undefined {
    if (wholeNumber(position, 'position') >= item.size) return undefined;
    for (const { kind, start } of extentMap(subvolume, inode, position, item.size))
      if ((kind === 'regular' || kind === 'inline') === wantsData) return start;
    return undefined;
  }
}
