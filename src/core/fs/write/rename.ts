import { display } from '../../base/byte-string.js';
import { unixError } from '../../base/errors.js';
import { changeContent, changeInode } from './items/change-inode.js';
import type { EditContext } from './edit-context.js';
import type { FileNode } from '../read/file-system.js';
import { addName } from './items/names.js';
import {
  isPlaceholder,
  isSameNode,
  isSubvolumeTop,
  isWithin,
  type Dentry,
  requireCreatable,
  requireMutable,
  requireRemovable,
} from './dentry.js';
import { linkSubvolume } from '../subvolume/roots.js';
import { detach, isEmptyFolder, removeNode } from './remove.js';

/** Refuses unless what is at `to`, if anything, can make way for `node`. */
export function requireReplaceable(context: EditContext, node: FileNode, to: Dentry): void {
  const subject = display(to.path);
  if (node.kind !== 'dir' && !to.node && to.path.endsWith('/')) throw unixError('ENOTDIR', subject);
  if (node.kind === 'dir' && isWithin(context.forest, to.folder, node))
    throw unixError('EINVAL', subject, 'A folder cannot be moved into itself.');
  if (!to.node) return requireCreatable(context, to);
  const replaced = requireRemovable(context, to);
  if (replaced.kind !== 'dir' && node.kind === 'dir') throw unixError('ENOTDIR', subject);
  if (replaced.kind === 'dir' && node.kind !== 'dir') throw unixError('EISDIR', subject);
  if (replaced.kind === 'dir' && (isSubvolumeTop(replaced) || !isEmptyFolder(replaced)))
    throw unixError('ENOTEMPTY', subject);
}

/** Only a subvolume can move into another subvolume. */
export function canRename(node: FileNode, to: Dentry): boolean {
  return isSubvolumeTop(node) || node.subvolume.id === to.folder.subvolume.id;
}

/** As rename(2). */
export function rename(context: EditContext, from: Dentry, to: Dentry): void {
  const node = requireRemovable(context, from);
  if (to.node && isSameNode(node, to.node) && !isPlaceholder(node)) return;
  if (!canRename(node, to)) throw unixError('EXDEV', display(to.path));
  if (isPlaceholder(node) || !isSameNode(from.folder, to.folder)) requireMutable(context, node, from.path);
  requireReplaceable(context, node, to);

  if (to.node) removeNode(context, to);
  detach(context, from, node);
  const ref = { parent: to.folder.inode, index: context.nextIndex(to.folder), name: to.name };
  if (isSubvolumeTop(node)) {
    linkSubvolume(to.folder.subvolume, node.subvolume.id, ref);
  } else {
    addName(node.subvolume, node.inode, ref);
    changeInode(context, node);
  }
  changeContent(context, to.folder);
}
