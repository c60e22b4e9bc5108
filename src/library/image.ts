import type { Writable } from 'node:stream';
import { type ByteString, display, toBuffer } from '../core/base/byte-string.js';
import { unixError, UsageError } from '../core/base/errors.js';
import { MAX_OWNER_ID } from '../core/format/inode-items.js';
import type { FileNode } from '../core/fs/read/file-system.js';
import { createSubvolume, snapshotSubvolume } from '../core/fs/subvolume/create.js';
import { deleteSubvolume } from '../core/fs/subvolume/delete.js';
import { putDefaultSubvolume, requireSubvolume } from '../core/fs/subvolume/roots.js';
import { undeleteSubvolume } from '../core/fs/subvolume/undelete.js';
import { setFlags, setMode, setOwner, setTimes } from '../core/fs/write/attributes.js';
import { createNode, findOrCreateFile, link, makeFolders } from '../core/fs/write/create.js';
import { type CloneOptions, cloneRange } from '../core/fs/write/data/clone.js';
import { defragment, type DefragReport } from '../core/fs/write/data/defrag.js';
import { FileEditor } from '../core/fs/write/data/file-editor.js';
import { type Dentry, locate, locateThroughLinks } from '../core/fs/write/dentry.js';
import { parseFlagChanges } from '../core/fs/write/flag-letters.js';
import { setLabel } from '../core/fs/write/label.js';
import { remove } from '../core/fs/write/remove.js';
import { rename } from '../core/fs/write/rename.js';
import { expectData } from '../core/fs/write/room.js';
import { deleteXattr, setXattr } from '../core/fs/write/xattrs.js';
import { parseResize, resize, type ResizeReport } from '../core/relocation/resize.js';
import type { Session } from '../core/session/session.js';
import { copy } from '../core/transfer/copy.js';
import type { CopyOptions } from '../core/transfer/image/image-sink.js';
import { put } from '../core/transfer/put.js';
import type { ShapeOptions } from '../core/transfer/shape.js';
import { ImageReader, type LinkOptions } from './image-reader.js';
import { writeStream } from './streams.js';
import {
  bytesOf,
  type CompressOptions,
  type Data,
  dataOptionsOf,
  nameOf,
  optionalNumber,
  type Path,
  type TimeLike,
  timeOf,
  wholeNumber,
} from './values.js';

export interface WriteOptions extends CompressOptions {
  /** For a new file. The umask is 022. */
  readonly mode?: number;
}

export interface FallocateOptions {
  readonly mode?: 'allocate' | 'punch' | 'zero';
  readonly keepSize?: boolean;
}

export interface DefragOptions extends CompressOptions {
  readonly recursive?: boolean;
  /** An extent of this size is left alone. */
  readonly targetSize?: number;
  /** Also rewrites what snapshots or clones share. */
  readonly shared?: boolean;
}

const MAX_MODE = 0o177777;

/** An open image. Edits need `{ write: true }`, and gather until `commit` or `close`. */
export class Image extends ImageReader {
  writeFile(path: Path, data: Data, options: WriteOptions = {}): void {
    const bytes = bytesOf(data);
    this.editFile(path, options, bytes.length, (editor) => {
      if (editor.size > 0 || bytes.length === 0) editor.truncate(0);
      editor.write(0, bytes);
    });
  }

  appendFile(path: Path, data: Data, options: WriteOptions = {}): void {
    const bytes = bytesOf(data);
    this.editFile(path, options, bytes.length, (editor) => editor.write(editor.size, bytes));
  }

  /** Keeps the rest of the file, and makes the file if need be. */
  write(path: Path, data: Data, position: number, options: WriteOptions = {}): void {
    const bytes = bytesOf(data);
    wholeNumber(position, 'position');
    this.editFile(path, options, bytes.length, (editor) => editor.write(position, bytes));
  }

  /** With `start`, it writes there and keeps the rest of the file. */
  createWriteStream(path: Path, options: WriteOptions & { readonly start?: number } = {}): Writable {
    const start = optionalNumber(options.start, 'start');
    this.editFile(path, options, 0, (editor) => start === undefined && editor.truncate(0));
    return writeStream(this.handle, this.node(path), nameOf(path), start ?? 0, dataOptionsOf(options));
  }

  truncate(path: Path, size = 0): void {
    this.editNode(path, (session, node, name) =>
      new FileEditor(session, node, name).truncate(wholeNumber(size, 'size')),
    );
  }

  fallocate(path: Path, offset: number, length: number, { mode = 'allocate', keepSize }: FallocateOptions = {}): void {
    const range = { start: wholeNumber(offset, 'offset'), end: offset + wholeNumber(length, 'length') };
    if (!['allocate', 'punch', 'zero'].includes(mode)) throw new UsageError('mode must be allocate, punch or zero');
    if (length === 0) throw unixError('EINVAL', display(nameOf(path)), 'The length must be more than zero.');
    this.editNode(path, (session, node, name) => {
      const editor = new FileEditor(session, node, name);
      if (mode === 'punch') editor.punch(range);
      else editor[mode](range, { keepSize });
    });
  }

  /** Copies a local file or folder to exactly `path`. */
  put(localPath: Path, path: Path, options: CopyOptions & CompressOptions & ShapeOptions = {}): void {
    const { recursive, preserve, dedupe, owner, subvolumes, inodeFlags } = options;
    const settings = { recursive, preserve, dedupe, owner, subvolumes, inodeFlags, ...dataOptionsOf(options) };
    const source = nameOf(localPath === '-' ? './-' : localPath);
    this.editPlace(path, (session, to) => put(session, source, to, settings));
  }

  /** Copies to exactly `path`, sharing the data. */
  cp(source: Path, path: Path, options?: CopyOptions): void {
    this.editPlace(path, (session, to) => copy(session, nameOf(source), to, options));
  }

  /** Shares a range between two files that exist, by the rules of FICLONERANGE. */
  cloneRange(source: Path, path: Path, options: CloneOptions = {}): void {
    for (const name of ['sourceOffset', 'offset', 'length'] as const) optionalNumber(options[name], name);
    const from = { node: this.node(source), path: nameOf(source) };
    this.editNode(path, (session, node, name) => cloneRange(session, from, { node, path: name }, options));
  }

  mkdir(path: Path, options: { readonly recursive?: boolean; readonly mode?: number } = {}): void {
    const mode = optionalNumber(options.mode, 'mode', MAX_MODE);
    if (options.recursive) this.handle.edit((session) => makeFolders(session, nameOf(path), mode));
    else this.editPlace(path, (session, dentry) => createNode(session, dentry, { kind: 'dir', mode }));
  }

  rm(path: Path, options?: { readonly recursive?: boolean; readonly force?: boolean }): void {
    this.handle.edit((session) => remove(session, nameOf(path), options));
  }

  unlink(path: Path): void {
    this.rm(path);
  }

  rmdir(path: Path): void {
    this.editPlace(path, (session, dentry) => {
      if (dentry.node && dentry.node.kind !== 'dir') throw unixError('ENOTDIR', display(dentry.path));
      remove(session, dentry.path, { emptyFolders: true });
    });
  }

  rename(from: Path, to: Path): void {
    this.editPlace(from, (session, dentry) => rename(session, dentry, locate(session.fs, nameOf(to))));
  }

  link(existing: Path, path: Path): void {
    const node = this.node(existing, { follow: false });
    this.editPlace(path, (session, dentry) => link(session, node, dentry));
  }

  symlink(target: Path, path: Path): void {
    this.editPlace(path, (session, dentry) => createNode(session, dentry, { kind: 'symlink', target: nameOf(target) }));
  }

  chmod(path: Path, mode: number): void {
    this.editNode(path, (session, node, name) => setMode(session, node, name, wholeNumber(mode, 'mode', MAX_MODE)));
  }

  /** -1 leaves an id as it is. */
  chown(path: Path, uid: number, gid: number, options?: LinkOptions): void {
    const idOf = (id: number): number | undefined => (id === -1 ? undefined : wholeNumber(id, 'an id', MAX_OWNER_ID));
    this.editNode(path, (...file) => setOwner(...file, { uid: idOf(uid), gid: idOf(gid) }), options);
  }

  utimes(path: Path, atime: TimeLike, mtime: TimeLike, options?: LinkOptions): void {
    this.editNode(path, (...file) => setTimes(...file, { atime: timeOf(atime), mtime: timeOf(mtime) }), options);
  }

  /** `changes` as for chattr(1), such as `+C` or `-i +a`. */
  chattr(path: Path, changes: string): void {
    const change = parseFlagChanges(changes.trim().split(/\s+/));
    this.editNode(path, (session, node, name) => setFlags(session, node, name, change(node.item.flags)));
  }

  setXattr(path: Path, name: Path, value: Data, options?: LinkOptions): void {
    this.editNode(path, (...file) => setXattr(...file, nameOf(name), bytesOf(value)), options);
  }

  removeXattr(path: Path, name: Path, options?: LinkOptions): void {
    this.editNode(path, (...file) => deleteXattr(...file, nameOf(name)), options);
  }

  /** Returns its id. */
  createSubvolume(path: Path): number {
    return this.editPlace(path, createSubvolume);
  }

  /** Returns its id. */
  snapshot(source: Path, path: Path, options?: { readonly readOnly?: boolean }): number {
    const node = this.node(source);
    return this.editPlace(path, (session, dentry) => snapshotSubvolume(session, node, nameOf(source), dentry, options));
  }

  deleteSubvolume(path: Path, options?: { readonly recursive?: boolean }): void {
    this.editPlace(path, (session, dentry) => deleteSubvolume(session, dentry, options));
  }

  /** For one that Linux has deleted and not begun to clean up. Returns its path: by default, the last one that it had. */
  undeleteSubvolume(id: number, path?: Path): string {
    const wanted = wholeNumber(id, 'the id');
    const named =
      path === undefined
        ? this.handle.edit((session) => undeleteSubvolume(session, wanted))
        : this.editPlace(path, (session, dentry) => undeleteSubvolume(session, wanted, dentry));
    return toBuffer(named).toString();
  }

  setDefaultSubvolume(path: Path): void {
    this.editNode(path, (session, node, name) =>
      putDefaultSubvolume(session.transaction, requireSubvolume(node, name)),
    );
  }

  setLabel(label: string): void {
    this.handle.edit((session) => setLabel(session, nameOf(label)));
  }

  defrag(path: Path, options: DefragOptions = {}): DefragReport {
    const { recursive, shared } = options;
    const settings = {
      recursive,
      shared,
      targetSize: optionalNumber(options.targetSize, 'targetSize'),
      ...dataOptionsOf(options),
    };
    return this.editNode(path, (session, node, name) => {
      session.requireWritable(node.subvolume, name);
      return defragment(session, [{ node, path: name }], settings);
    });
  }

  /** Takes bytes, or what `btrkit resize` does. It commits, before and after. */
  resize(size: number | string): ResizeReport {
    const request = parseResize(String(size));
    this.commit();
    const report = this.handle.edit((session) => resize(session, request));
    this.commit();
    return report;
  }

  /** Makes all edits so far durable, as one transaction. */
  commit(): void {
    this.handle.persist((session) => session.commit());
  }

  /** Makes one file or folder durable, usually through the fsync log and without a commit. */
  fsync(path: Path): void {
    const node = this.node(path);
    this.handle.persist((session) => session.fsync(node));
  }

  /** Forgets all that was neither committed nor fsynced, and stays open. */
  rollback(): void {
    this.handle.rollback();
  }

  /** Closes without a commit, which leaves what a power cut would. */
  abort(): void {
    this.handle.abort();
  }

  private editPlace<T>(path: Path, change: (session: Session, dentry: Dentry) => T): T {
    return this.handle.edit((session) => change(session, locate(session.fs, nameOf(path))));
  }

  private editNode<T>(
    path: Path,
    change: (session: Session, node: FileNode, path: ByteString) => T,
    options?: LinkOptions,
  ): T {
    return this.handle.edit((session) => change(session, this.node(path, options), nameOf(path)));
  }

  private editFile(path: Path, options: WriteOptions, size: number, change: (editor: FileEditor) => void): void {
    const name = nameOf(path);
    const mode = optionalNumber(options.mode, 'mode', MAX_MODE);
    const dataOptions = dataOptionsOf(options);
    this.handle.edit((session) => {
      expectData(session, locateThroughLinks(session.fs, name), size, dataOptions);
      change(new FileEditor(session, findOrCreateFile(session, name, mode), name, dataOptions));
    });
  }
}
