// What `put` and `cp` share: the rules of cp(1) for making a tree of files, wherever they come from.
import { type ByteString, display, joinPath } from '../base/byte-string.js';
import { BtrkitError, invariant, unixError } from '../base/errors.js';
import { ACCESS_ACL, DEFAULT_ACL } from '../format/acl.js';
import { type FileKind, kindOfMode } from '../format/inode-items.js';
import type { SourceEntry } from '../host/source.js';
import { changeInode } from '../fs/write/items/change-inode.js';
import { type EditContext } from '../fs/write/edit-context.js';
import type { FileNode, NamedNode } from '../fs/read/file-system.js';
import { removeXattr } from '../fs/write/items/names.js';
import { isSameNode, lastName, locateThroughLinks, type Dentry, dentryIn, requireMutable } from '../fs/write/dentry.js';
import { createNode, link } from '../fs/write/create.js';
import { XattrSieve } from '../fs/write/foreign-xattrs.js';
import { removeNode } from '../fs/write/remove.js';
import { setXattr } from '../fs/write/xattrs.js';

export interface CopyOptions {
  readonly recursive?: boolean;
  /** Keeps modes, owners, times, hard links and extended attributes. */
  readonly preserve?: boolean;
}

export interface CopySource<Entry extends SourceEntry> {
  /** The top first, and each folder before what it holds. */
  readonly entries: Iterable<Entry>;
  /** As `cp -a` does: a file with several names is not written to, but this name gets a new one. */
  readonly sparesOtherNames?: boolean;
  /** For entries that come depth first. Their paths, which may be of any length, are then never looked into. */
  positionOf?(entry: Entry): { readonly name: ByteString; readonly depth: number };
  /** Throws if the entry must not take a place that is taken. */
  requireMayReplace?(entry: Entry, dentry: Dentry): void;
  /** Replaces the content of a regular file. */
  fill(entry: Entry, file: NamedNode): void;
}

export function refuseFolder(path: ByteString): never {
  throw unixError('EISDIR', display(path), { remedy: 'recurse' });
}

/** What is there already and can take the entry, or else a new node. */
function nodeFor(
  context: EditContext,
  dentry: Dentry,
  kind: FileKind,
  entry: SourceEntry,
  sparesOtherNames = false,
): FileNode {
  const { node } =
    kind === 'file' && dentry.node?.kind === 'symlink' ? locateThroughLinks(context.fs, dentry.path) : dentry;
  if (dentry.node && !node)
    throw unixError('ENOENT', display(dentry.path), 'It is a symlink that leads nowhere. Remove it first.');
  if (node?.kind === 'dir' && kind !== 'dir') throw unixError('EISDIR', display(dentry.path));
  if (node && node.kind !== 'dir' && kind === 'dir') throw unixError('ENOTDIR', display(dentry.path));
  const isSpared = sparesOtherNames && node && node.subvolume.inode(node.inode).links > 1;
  if (node && (kind === 'dir' || (kind === 'file' && !isSpared))) return node;
  if (node) removeNode(context, dentry);
  const { mode, device, linkTarget: target } = entry;
  return createNode(context, { ...dentry, node: undefined }, { kind, mode: mode & 0o1777, device, target });
}

function preserveAttributes(
  context: EditContext,
  { node, path }: NamedNode,
  entry: SourceEntry,
  sieve: XattrSieve,
): void {
  const { subvolume, inode } = node;
  requireMutable(context, node, path);
  for (const name of [ACCESS_ACL, DEFAULT_ACL])
    if (subvolume.findXattr(inode, name)) removeXattr(subvolume, inode, name);
  for (const { name, value } of sieve.sift(entry, path, subvolume.inode(inode).flags))
    setXattr(context, node, path, name, value);
  const { mode, uid, gid, atime, mtime } = entry;
  changeInode(context, node, (item) => Object.assign(item, { mode, uid, gid, atime, mtime }));
}

/** Folders that exist are added to, and files that exist are overwritten. */
export function copyTree<Entry extends SourceEntry>(
  context: EditContext,
  source: CopySource<Entry>,
  top: Dentry,
  { preserve }: CopyOptions,
): void {
  const folders: (NamedNode & { entry: Entry })[] = [];
  /** By depth, or else by path. */
  const parents = new Map<number | string, NamedNode>();
  const linked = new Map<string | undefined, FileNode>();
  const sieve = new XattrSieve();
  const placeOf = (entry: Entry): Dentry => {
    const { path } = entry;
    if (path === '') return top;
    const position = source.positionOf?.(entry);
    const folder = parents.get(position ? position.depth - 1 : path.slice(0, Math.max(path.lastIndexOf('/'), 0)));
    invariant(folder, 'a folder comes before what it holds');
    return dentryIn(context.fs, folder.node, position?.name ?? lastName(path), joinPath(top.path, path));
  };
  let count = 0;
  for (const entry of source.entries) {
    const dentry = placeOf(entry);
    const kind = kindOfMode(entry.mode);
    if (!kind) throw new BtrkitError('EINVAL', `${display(dentry.path)}: the source is of no known kind`);
    if (dentry.node) source.requireMayReplace?.(entry, dentry);
    const first = linked.get(entry.linkId);
    if (first?.subvolume.id === dentry.folder.subvolume.id) {
      if (dentry.node?.kind === 'dir') throw unixError('EISDIR', display(dentry.path));
      if (dentry.node && isSameNode(dentry.node, first)) continue;
      if (dentry.node) removeNode(context, dentry);
      link(context, first, { ...dentry, node: undefined });
    } else {
      const copy = { node: nodeFor(context, dentry, kind, entry, source.sparesOtherNames), path: dentry.path };
      if (kind === 'file') source.fill(entry, copy);
      if (kind === 'dir') parents.set(source.positionOf?.(entry).depth ?? entry.path, copy);
      if (kind === 'dir') folders.push({ ...copy, entry });
      else if (preserve) preserveAttributes(context, copy, entry, sieve);
      if (preserve && entry.linkId) linked.set(entry.linkId, copy.node);
    }
    context.boundMemory();
    if (++count > 1) context.forest.volume.observer.progress('copying files', count);
  }
  // Last, since adding to a folder changes its time, and hands down its default ACL.
  for (const folder of preserve ? folders : []) {
    preserveAttributes(context, folder, folder.entry, sieve);
    context.boundMemory();
  }
  sieve.report(context.forest.volume.observer);
}
