// Copies within an image, which share the data.
import { type ByteString, display, joinPath } from '../base/byte-string.js';
import { BtrkitError, DamageError, unixError } from '../base/errors.js';
import type { FileNode, FileSystem, NamedNode } from '../fs/read/file-system.js';
import { canShare, cloneRange } from '../fs/write/data/clone.js';
import { FileEditor } from '../fs/write/data/file-editor.js';
import {
  type Dentry,
  isSameNode,
  isWithin,
  leadsToOnlyName,
  locateThroughLinks,
  requireRemovable,
} from '../fs/write/dentry.js';
import type { EditContext } from '../fs/write/edit-context.js';
import { removeNode, removeTree } from '../fs/write/remove.js';
import { canRename, rename, requireReplaceable } from '../fs/write/rename.js';
import { type CopyOptions, ImageSink, refuseFolder } from './image/image-sink.js';
import { type ImageEntry, ImageFiles } from './image/image-source.js';

function refuseSame(source: ByteString, target: ByteString): never {
  throw new BtrkitError('EINVAL', `${display(source)} and ${display(target)} are the same file`);
}

function requireNotOwnTarget(fs: FileSystem, node: FileNode, path: ByteString, to: Dentry): void {
  if (node.kind === 'file' && to.node && isSameNode(node, to.node)) refuseSame(path, to.path);
  if (node.kind === 'symlink' && leadsToOnlyName(fs, path, to)) refuseSame(path, to.path);
}

/** Between a NOCOW file and another, the bytes are copied. */
function copyContent(context: EditContext, source: ImageEntry, path: ByteString, target: NamedNode): void {
  const { node } = source;
  if (isSameNode(node, target.node)) refuseSame(path, target.path);
  const editor = new FileEditor(context, target.node, target.path);
  editor.truncate(0);
  if (canShare(node, editor)) return cloneRange(context, { node, path }, target, {});
  editor.truncate(source.size);
  for (const { start, bytes } of source.content?.pieces() ?? []) editor.write(start, bytes);
}

export function copyNode(context: EditContext, top: NamedNode, to: Dentry, options: CopyOptions): void {
  const fullPath = (path: ByteString): ByteString => (path ? joinPath(top.path, path) : top.path);
  const source = new ImageFiles(context.fs, ({ path, reason, range }) => {
    const where = range ? ` cannot be read at offset ${range.start}` : '';
    throw new DamageError(`${display(fullPath(path))}${where}: ${reason}`);
  });
  const sink = new ImageSink(context, to, { ...options, sparesOtherNames: options.recursive && options.preserve });
  for (const entry of source.entries(top.node)) {
    const [path, dentry] = [fullPath(entry.path), sink.dentryOf(entry)];
    if (dentry.node) requireNotOwnTarget(context.fs, entry.node, path, dentry);
    sink.add(entry, dentry, (file) => copyContent(context, entry, path, file));
  }
  sink.finish();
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
  copyNode(context, { node, path }, to, options);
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
