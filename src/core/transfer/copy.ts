// Copies within an image, which share the data.
import { type ByteString, display, joinPath } from '../base/byte-string.js';
import { BtrkitError, DamageError, unixError } from '../base/errors.js';
import type { SourceEntry } from '../host/source.js';
import type { EditContext } from '../fs/write/edit-context.js';
import { type FileNode, type FileSystem, type NamedNode, nodeId } from '../fs/read/file-system.js';
import {
  isSameNode,
  isWithin,
  leadsToOnlyName,
  locateThroughLinks,
  type Dentry,
  requireRemovable,
} from '../fs/write/dentry.js';
import { type Visit, walk } from '../fs/read/walk.js';
import { canShare, cloneRange } from '../fs/write/data/clone.js';
import { type CopyOptions, type CopySource, copyTree, refuseFolder } from './copy-tree.js';
import { FileEditor } from '../fs/write/data/file-editor.js';
import { removeNode, removeTree } from '../fs/write/remove.js';
import { canRename, rename, requireReplaceable } from '../fs/write/rename.js';

interface ImageEntry extends SourceEntry {
  readonly node: FileNode;
  readonly name: ByteString;
  readonly depth: number;
}

function entryOf(fs: FileSystem, { node, path, name, depth }: Visit): ImageEntry {
  const { item, kind, subvolume, inode } = node;
  const linkTarget = kind === 'symlink' ? fs.readLink(node) : undefined;
  const linkId = kind !== 'dir' && item.links > 1 ? nodeId(node) : undefined;
  return { ...item, node, path, name, depth, linkTarget, linkId, xattrs: subvolume.xattrs(inode) };
}

function* entriesOf(fs: FileSystem, top: NamedNode): Generator<ImageEntry> {
  yield entryOf(fs, { node: top.node, path: '' as ByteString, name: '' as ByteString, depth: 0 });
  if (top.node.kind !== 'dir') return;
  const onFault = (path: ByteString, reason: string): never => {
    throw new DamageError(`${display(joinPath(top.path, path))}: ${reason}`);
  };
  for (const visit of walk(fs, top.node, '' as ByteString, { onFault })) yield entryOf(fs, visit);
}

function refuseSame(source: ByteString, target: ByteString): never {
  throw new BtrkitError('EINVAL', `${display(source)} and ${display(target)} are the same file`);
}

function requireNotOwnTarget(fs: FileSystem, node: FileNode, path: ByteString, to: Dentry): void {
  if (node.kind === 'file' && to.node && isSameNode(node, to.node)) refuseSame(path, to.path);
  if (node.kind === 'symlink' && leadsToOnlyName(fs, path, to)) refuseSame(path, to.path);
}

/** Between a NOCOW file and another, the bytes are copied. */
function copyContent(context: EditContext, source: NamedNode, target: NamedNode): void {
  if (isSameNode(source.node, target.node)) refuseSame(source.path, target.path);
  const editor = new FileEditor(context, target.node, target.path);
  editor.truncate(0);
  if (canShare(source.node, editor)) return cloneRange(context, source, target, {});
  editor.truncate(source.node.item.size);
  for (const { start, bytes, fault } of context.fs.reader(source.node).pieces()) {
    if (fault) throw new DamageError(`${display(source.path)} cannot be read at offset ${start}: ${fault}`);
    if (bytes) editor.write(start, bytes);
  }
}

/** As cp(1). Unless it is recursive, a symlink is followed. */
export function copy(context: EditContext, path: ByteString, to: Dentry, options: CopyOptions = {}): void {
  const node = context.fs.resolve(path, { followLast: !options.recursive });
  if (node.kind === 'dir' && !options.recursive) refuseFolder(path);
  if (
    to.node &&
    isSameNode(node, node.kind === 'symlink' ? to.node : (locateThroughLinks(context.fs, to.path).node ?? to.node))
  )
    refuseSame(path, to.path);
  if (node.kind === 'dir' && isWithin(context.forest, to.folder, node))
    throw unixError('EINVAL', display(to.path), 'A folder cannot be copied into itself.');
  const sourcePath = (entry: ImageEntry): ByteString => (entry.path ? joinPath(path, entry.path) : path);
  const source: CopySource<ImageEntry> = {
    entries: entriesOf(context.fs, { node, path }),
    sparesOtherNames: options.recursive && options.preserve,
    positionOf: (entry) => entry,
    requireMayReplace: (entry, dentry) => requireNotOwnTarget(context.fs, entry.node, sourcePath(entry), dentry),
    fill: (entry, file) => copyContent(context, { node: entry.node, path: sourcePath(entry) }, file),
  };
  copyTree(context, source, to, options);
}

/** As mv(1): what cannot be renamed, since it leaves its subvolume, is copied and removed. */
export function move(context: EditContext, from: Dentry, to: Dentry): void {
  const node = requireRemovable(context, from);
  if (to.node && isSameNode(node, to.node)) refuseSame(from.path, to.path);
  requireNotOwnTarget(context.fs, node, from.path, to);
  if (canRename(node, to)) return rename(context, from, to);
  requireReplaceable(context, node, to);
  if (to.node) removeNode(context, to);
  copy(context, from.path, { ...to, node: undefined }, { recursive: true, preserve: true });
  removeTree(context, from);
}
