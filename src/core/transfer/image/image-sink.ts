// Entries into an image that exists, by the rules of cp(1).
import { type ByteString, display, joinPath, splitPath } from '../../base/byte-string.js';
import { BtrkitError, unixError } from '../../base/errors.js';
import { ACCESS_ACL, DEFAULT_ACL } from '../../format/acl.js';
import { InodeFlag, kindOfMode } from '../../format/inode-items.js';
import { type FileNode, type NamedNode, nodeId } from '../../fs/read/file-system.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { createSubvolume } from '../../fs/subvolume/create.js';
import { putDefaultSubvolume } from '../../fs/subvolume/roots.js';
import { refuseIfZoned, setMode, setOwner } from '../../fs/write/attributes.js';
import { createNode, link, UMASK } from '../../fs/write/create.js';
import { COMPRESSION_FLAGS, COMPRESSION_PROPERTY } from '../../fs/write/data/compression-property.js';
import {
  type Dentry,
  dentryIn,
  isSameNode,
  isSubvolumeTop,
  locateThroughLinks,
  requireMutable,
} from '../../fs/write/dentry.js';
import type { EditContext } from '../../fs/write/edit-context.js';
import { changeInode } from '../../fs/write/items/change-inode.js';
import { removeXattr } from '../../fs/write/items/names.js';
import { removeNode } from '../../fs/write/remove.js';
import { setXattr } from '../../fs/write/xattrs.js';
import type { Entry, TreeEntry } from '../entry.js';
import { findNamedPaths, flagsAt, type Shape, type SubvolumeOption } from '../shape.js';
import { XattrSieve } from '../xattr-sieve.js';

export interface CopyOptions {
  readonly recursive?: boolean;
  /** Keeps modes, owners, times, hard links and extended attributes. */
  readonly preserve?: boolean;
}

/** Replaces the content of a regular file. */
export type Fill = (file: NamedNode) => void;

export function refuseFolder(path: ByteString): never {
  throw unixError('EISDIR', display(path), { remedy: 'recurse' });
}

/** Folders that exist are added to, and files that exist are overwritten. `finish` ends the work. */
export class ImageSink {
  private readonly folders: (NamedNode & { entry: Entry })[] = [];
  private readonly linked = new Map<string | undefined, FileNode>();
  private readonly sieve = new XattrSieve();
  private count = 0;

  /** With `sparesOtherNames`, as in `cp -a`, a file with several names is not written to, but this name gets a new one. */
  constructor(
    private readonly context: EditContext,
    private readonly top: Dentry,
    private readonly options: CopyOptions & { readonly sparesOtherNames?: boolean; readonly shape?: Shape },
  ) {}

  /** Paths may be of any length, so they are never looked into. */
  dentryOf({ path, name, folder }: TreeEntry): Dentry {
    const { context, top, folders } = this;
    return path === '' ? top : dentryIn(context.fs, folders[folder].node, name, joinPath(top.path, path));
  }

  add(entry: Entry, dentry: Dentry, fill: Fill): FileNode {
    // A hard link cannot cross subvolumes.
    const linkId = entry.linkId && `${entry.linkId} ${dentry.folder.subvolume.id}`;
    const first = this.linked.get(linkId);
    if (first) return this.link(first, dentry);
    const copy = { node: this.nodeFor(entry, dentry), path: dentry.path };
    if (copy.node.kind === 'file') {
      this.addFlags(copy);
      fill(copy);
    }
    this.describe(copy, entry);
    if (this.options.preserve && linkId) this.linked.set(linkId, copy.node);
    return this.counted(copy.node);
  }

  link(file: FileNode, dentry: Dentry): FileNode {
    if (dentry.node?.kind === 'dir') throw unixError('EISDIR', display(dentry.path));
    if (dentry.node && isSameNode(dentry.node, file)) return file;
    if (dentry.node) removeNode(this.context, dentry);
    link(this.context, file, { ...dentry, node: undefined });
    return this.counted(file);
  }

  /** Folders wait until the end, since adding to one changes its time, and hands down its default ACL. */
  describe(file: NamedNode, entry: Entry): void {
    if (file.node.kind === 'dir') this.folders.push({ ...file, entry });
    else this.setAttributes(file, entry);
  }

  finish(): void {
    // An archive may describe a folder again, or replace it.
    const latest = new Map(this.folders.map((folder) => [nodeId(folder.node), folder]));
    for (const folder of latest.values()) {
      if (!folder.node.subvolume.findInode(folder.node.inode)) continue;
      this.addFlags(folder);
      this.setAttributes(folder, folder.entry);
      this.context.boundMemory();
    }
    this.sieve.report(this.context.forest.volume.observer);
    if (this.options.shape) this.finishSubvolumes(this.options.shape);
  }

  /** Last, since nothing can be added to one that is read-only. */
  private finishSubvolumes(shape: Shape): void {
    const { context } = this;
    const { fs } = context;
    const top = this.top.node ?? (fs.lookup(this.top.folder, this.top.name) as FileNode);
    const tree = { top, find: fs.lookup.bind(fs), kindOf: ({ kind }: FileNode) => kind };
    for (const [node, { text, isReadOnly, isDefault }] of findNamedPaths(tree, shape)) {
      if (!isSubvolumeTop(node)) throw unixError('EEXIST', text, 'A folder that exists cannot become a subvolume.');
      if (isDefault) putDefaultSubvolume(context.transaction, node.subvolume.id);
      if (isReadOnly) context.makeReadOnly(node.subvolume);
    }
  }

  private namesOf(path: ByteString): ByteString[] {
    return splitPath(path.slice(this.top.path.length) as ByteString).filter((name) => name !== '.');
  }

  /** Those that the shape has for it, and that it lacks. */
  private flagsFor({ node, path }: NamedNode): number {
    const options = this.options.shape?.inodeFlags;
    return options?.length ? flagsAt(options, this.namesOf(path)) & ~node.item.flags : 0;
  }

  /** To a folder, or to a new file. Linux compresses nothing that has them. */
  private addFlags(file: NamedNode): void {
    const flags = this.flagsFor(file);
    if (flags === 0) return;
    requireMutable(this.context, file.node, file.path);
    if (flags & InodeFlag.NODATACOW) refuseIfZoned(this.context, file.path, 'NOCOW');
    removeXattr(file.node.subvolume, file.node.inode, COMPRESSION_PROPERTY);
    changeInode(this.context, file.node, (item) => (item.flags = ((item.flags & ~COMPRESSION_FLAGS) | flags) >>> 0));
  }

  private counted(node: FileNode): FileNode {
    this.context.boundMemory();
    if (++this.count > 1) this.context.forest.volume.observer.progress('copying files', this.count);
    return node;
  }

  /** What is there already and can take the entry, or else a new node. */
  private nodeFor({ mode, device, linkTarget: target }: Entry, dentry: Dentry): FileNode {
    const { context } = this;
    const kind = kindOfMode(mode);
    if (!kind) throw new BtrkitError('EINVAL', `${display(dentry.path)}: the source is of no known kind`);
    const { node } =
      kind === 'file' && dentry.node?.kind === 'symlink' ? locateThroughLinks(context.fs, dentry.path) : dentry;
    if (dentry.node && !node)
      throw unixError('ENOENT', display(dentry.path), 'It is a symlink that leads nowhere. Remove it first.');
    if (node?.kind === 'dir' && kind !== 'dir') throw unixError('EISDIR', display(dentry.path));
    if (node && node.kind !== 'dir' && kind === 'dir') throw unixError('ENOTDIR', display(dentry.path));
    const isSpared = this.options.sparesOtherNames && node && node.subvolume.inode(node.inode).links > 1;
    if (node && (kind === 'dir' || (kind === 'file' && !isSpared && !this.flagsFor({ ...dentry, node })))) return node;
    if (node) removeNode(context, dentry);
    const free = { ...dentry, node: undefined };
    const isNamed = ({ names }: SubvolumeOption): boolean => names.join('/') === this.namesOf(dentry.path).join('/');
    if (kind !== 'dir' || !this.options.shape?.subvolumes.some(isNamed))
      return createNode(context, free, { kind, mode: mode & 0o1777, device, target });
    const top = context.fs.node(context.fs.subvolume(createSubvolume(context, free)), TOP_FOLDER);
    setMode(context, top, dentry.path, mode & 0o1777 & ~UMASK);
    return top;
  }

  private setAttributes({ node, path }: NamedNode, entry: Entry): void {
    const { subvolume, inode } = node;
    const { preserve, shape } = this.options;
    if (!preserve) return shape?.owner && setOwner(this.context, node, path, shape.owner);
    requireMutable(this.context, node, path);
    for (const name of [ACCESS_ACL, DEFAULT_ACL])
      if (subvolume.findXattr(inode, name)) removeXattr(subvolume, inode, name);
    const { mode, xattrs } = this.sieve.sift(entry, path, subvolume.inode(inode).flags);
    for (const { name, value } of xattrs) setXattr(this.context, node, path, name, value);
    const { uid, gid, atime, mtime } = entry;
    changeInode(this.context, node, (item) => Object.assign(item, { mode, uid, gid, atime, mtime }, shape?.owner));
  }
}
