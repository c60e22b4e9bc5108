import { type ByteString, display, toBuffer } from '../../base/byte-string.js';
import type { Time } from '../../base/environment.js';
import { BtrkitError, unixError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import type { Remedy } from '../../base/remedy.js';
import type { StoredData } from '../../format/codecs/stored-data.js';
import { FileExtentHead } from '../../format/file-extent-item.js';
import {
  decodeDirEntries,
  type DirEntry,
  DirEntryHead,
  encodeDirEntries,
  type FileKind,
  kindOfMode,
  MAX_NAME_LENGTH,
  type Xattr,
  XATTR_ENTRY_TYPE,
} from '../../format/inode-items.js';
import { MIN_KEY } from '../../format/key.js';
import { struct, time, u32, u64, u8, type ValueOf } from '../../format/struct.js';
import { maxItemSize } from '../../format/tree-block.js';
import { MAX_SYMLINK_LENGTH } from '../../fs/read/file-system.js';
import { Spool } from '../../host/spool.js';
import type { Entry, FileData } from '../entry.js';
import { flagsAt, type Shape } from '../shape.js';
import type { FileTree } from '../tar/unpack.js';
import { XattrSieve } from '../xattr-sieve.js';
import { RecordTable } from './record-table.js';
import { type FileId, StagedFolder } from './staged-folder.js';

export const StagedFile = struct('staged file', {
  mode: u32,
  uid: u32,
  gid: u32,
  device: u32,
  flags: u32,
  size: u64,
  atime: time,
  mtime: time,
  ctime: time,
  xattrsAt: u64,
  xattrsLength: u32,
  /** Inline data is a range of the spool. Other data is a range of the table of pieces. */
  contentAt: u64,
  contentLength: u32,
  isInline: u8,
  inlineCompression: u8,
});
export type StagedFile = ValueOf<typeof StagedFile>;

export interface PendingFile extends FileData {
  readonly file: FileId;
  readonly flags: number;
}

/** Stages the files of a source, at once or as `pending` goes on, and hands out those whose data is to be read. */
export interface Stager {
  /** So much data is known to be too large to be kept inline. */
  readonly leastBytes: number;
  pending(): Iterable<PendingFile>;
  /** Bytes done, and in all where that is known. */
  progress(bytesStored: number): [done: number, total?: number];
}

export const TOP: FileId = 0;
const SPOOL_MEMORY = 8 * MIB;
const LARGER_NODES: Remedy = { remedy: 'larger-nodes' };

/** The files of a new file system, all but their sectors of data, before they have inode numbers. */
export class StagedFiles implements FileTree<FileId> {
  readonly top = TOP;
  readonly table = new RecordTable(StagedFile);
  readonly folders = new Map<FileId, StagedFolder>();
  /** The files that may have several names. */
  readonly linked = new Set<FileId>();
  /** Inline data and extended attributes. */
  readonly spool = new Spool(SPOOL_MEMORY);
  readonly sieve = new XattrSieve();

  constructor(
    private readonly settings: Shape & { readonly nodeSize: number },
    readonly now: Time,
  ) {}

  /** A file that has no name yet, and no data. The first is the top folder. */
  add(entry: Entry, names: readonly ByteString[] = []): FileId {
    const id = this.table.push({});
    this.describe(id, entry);
    if (kindOfMode(entry.mode) === 'dir') this.folders.set(id, new StagedFolder());
    if (entry.linkTarget !== undefined) this.setTarget(id, entry.linkTarget, entry.path);
    this.addFlags(id, names);
    return id;
  }

  /** Those for one of its paths. Only regular files and folders take them. */
  addFlags(id: FileId, names: readonly ByteString[]): void {
    const flags = flagsAt(this.settings.inodeFlags, names);
    if (flags === 0) return;
    const file = this.table.get(id);
    if (kindOfMode(file.mode) === 'file' || this.folders.has(id)) this.table.update(id, { flags: file.flags | flags });
  }

  /** Replaces owner, mode, times and extended attributes. */
  describe(id: FileId, entry: Entry): void {
    const { path, device, size, atime, mtime, ctime } = entry;
    const { uid, gid } = this.settings.owner ?? entry;
    const { mode, xattrs } = this.sieve.sift(entry, path);
    const xattrsAt = this.spool.length;
    if (xattrs.length > 0) this.spool.append(this.encodeXattrs(xattrs, path));
    const xattrsLength = this.spool.length - xattrsAt;
    this.table.update(id, { mode, uid, gid, device, size, atime, mtime, ctime, xattrsAt, xattrsLength });
  }

  modeOf(id: FileId): number {
    return this.table.field(id, StagedFile.get.mode);
  }

  setInline(id: FileId, { compression, bytes }: StoredData): void {
    const contentAt = this.spool.append(bytes);
    this.table.update(id, { contentAt, contentLength: bytes.length, isInline: 1, inlineCompression: compression });
  }

  xattrsOf({ xattrsAt, xattrsLength }: StagedFile): DirEntry[] {
    return decodeDirEntries(this.spooled(xattrsAt, xattrsLength));
  }

  find(folder: FileId, name: ByteString): FileId | undefined {
    return this.folders.get(folder)?.get(name);
  }

  kindOf(id: FileId): FileKind | undefined {
    return kindOfMode(this.modeOf(id));
  }

  targetOf(symlink: FileId): ByteString {
    const { contentAt, contentLength } = this.table.get(symlink);
    return this.spooled(contentAt, contentLength).toString('latin1') as ByteString;
  }

  private enter(folder: FileId, names: readonly ByteString[], file: FileId): FileId {
    const name = names[names.length - 1];
    if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(names.join('/') as ByteString));
    this.folders.get(folder)?.set(name, file);
    return file;
  }

  create(folder: FileId, names: readonly ByteString[], entry: Entry): FileId {
    return this.enter(folder, names, this.add(entry, names));
  }

  /** Its data may have been stored already, under the flags of its first name. */
  link(folder: FileId, names: readonly ByteString[], file: FileId): void {
    this.linked.add(this.enter(folder, names, file));
  }

  close(): void {
    this.spool.close();
  }

  private spooled(position: number, length: number): Buffer {
    const bytes = Buffer.allocUnsafe(length);
    this.spool.copyTo(bytes, 0, position, length);
    return bytes;
  }

  private setTarget(id: FileId, target: ByteString, path: ByteString): void {
    const subject = `the target of ${display(path)}`;
    if (target.length === 0 || target.includes('\0')) throw unixError('EINVAL', subject);
    if (target.length > MAX_SYMLINK_LENGTH) throw unixError('ENAMETOOLONG', subject);
    if (FileExtentHead.size + target.length > maxItemSize(this.settings.nodeSize))
      throw unixError('ENAMETOOLONG', subject, LARGER_NODES);
    this.table.update(id, { size: target.length });
    this.setInline(id, { compression: 0, bytes: toBuffer(target) });
  }

  private encodeXattrs(xattrs: readonly Xattr[], path: ByteString): Buffer {
    const entries = xattrs.map(({ name, value }) => {
      if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', `an attribute of ${display(path)}`);
      if (DirEntryHead.size + name.length + value.length > maxItemSize(this.settings.nodeSize)) {
        const message = `the attribute ${display(name)} of ${display(path) || '.'} does not fit into a tree block`;
        throw new BtrkitError('E2BIG', message, LARGER_NODES);
      }
      return { location: MIN_KEY, transid: 0, type: XATTR_ENTRY_TYPE, name, value };
    });
    return encodeDirEntries(entries.sort((left, right) => (left.name < right.name ? -1 : 1)));
  }
}
