import { type ByteString, display, joinPath } from '../../base/byte-string.js';
import { DamageError, REPAIR_HINT, unixError } from '../../base/errors.js';
import { changeContent, changeInode } from './items/change-inode.js';
import { deleteInode } from './items/delete-inode.js';
import type { EditContext } from './edit-context.js';
import { type FileNode, nodeId } from '../read/file-system.js';
import type { IndexedEntry } from '../read/inode-tree.js';
import { removeEntry, removeRef } from './items/names.js';
import { findNode, isPlaceholder, isSubvolumeTop, locate, type Dentry, requireRemovable } from './dentry.js';
import { removeRootRefs } from '../subvolume/roots.js';
import { deleteSubvolume } from '../subvolume/delete.js';

export function isEmptyFolder({ subvolume, inode }: FileNode): boolean {
  return subvolume.entries(inode).next().done === true;
}

/** Removes what points back from a node to its name, and returns the name's index. */
function removeBackReference({ forest }: EditContext, { folder, name }: Dentry, node: FileNode): number | undefined {
  if (isSubvolumeTop(node)) removeRootRefs(forest, folder.subvolume.id, node.subvolume.id);
  else if (!isPlaceholder(node)) return removeRef(folder.subvolume, node.inode, folder.inode, name)?.index;
  for (const entry of folder.subvolume.entries(folder.inode)) if (entry.name === name) return entry.index;
  return undefined;
}

/** Takes a name out of its folder, and leaves the link count. */
export function detach(context: EditContext, dentry: Dentry, node: FileNode): void {
  const { folder, name } = dentry;
  const index = removeBackReference(context, dentry, node);
  if (index === undefined) throw new DamageError(`${display(dentry.path)}: its name is incomplete`, REPAIR_HINT);
  removeEntry(folder.subvolume, { parent: folder.inode, index, name });
  context.retireIndex(folder, index);
  changeContent(context, folder);
}

/** Removes one name of a file, or an empty folder. As in Linux, that may be a subvolume. */
export function removeNode(context: EditContext, dentry: Dentry): void {
  const node = requireRemovable(context, dentry);
  if (node.kind === 'dir' && !isEmptyFolder(node)) throw unixError('ENOTEMPTY', display(dentry.path));
  if (isSubvolumeTop(node)) return deleteSubvolume(context, dentry);
  detach(context, dentry, node);
  if (isPlaceholder(node)) return;
  if (node.kind !== 'dir' && node.subvolume.inode(node.inode).links > 1)
    return changeInode(context, node, (item) => item.links--);
  deleteInode(node.subvolume, node.inode);
  context.retireInode(node);
}

/** As `rm -r`. Says whether it is done, or was stopped between two names by `pauses`. */
export function removeTree(context: EditContext, top: Dentry, pauses?: () => boolean): boolean {
  const trail: { dentry: Dentry; prefix: string; folder: FileNode; entries: Iterator<IndexedEntry> }[] = [];
  const entered = new Set<string>();
  let removed = 0;
  const removeOne = (dentry: Dentry): void => {
    removeNode(context, dentry);
    context.boundMemory();
    context.forest.volume.observer.progress('removing', ++removed);
  };
  // As in `walk`, nothing looks into a prefix, so each level costs no more than its name.
  const visit = (dentry: Dentry, prefix: string): void => {
    const node = requireRemovable(context, dentry);
    if (node.kind !== 'dir' || isPlaceholder(node)) return removeOne(dentry);
    if (entered.has(nodeId(node))) throw new DamageError(`${display(dentry.path)}: a folder holds itself`, REPAIR_HINT);
    entered.add(nodeId(node));
    trail.push({ dentry, prefix, folder: node, entries: node.subvolume.entries(node.inode) });
  };
  visit(top, joinPath(top.path, '' as ByteString));
  for (let step = trail.at(-1); step; step = trail.at(-1)) {
    if (removed > 0 && pauses?.()) return false;
    const { dentry, prefix, folder } = step;
    const next = step.entries.next();
    if (next.done) {
      trail.pop();
      entered.delete(nodeId(folder));
      removeOne(dentry);
    } else {
      const { name } = next.value;
      const path = (prefix + name) as ByteString;
      visit({ folder, name, node: context.fs.follow(folder, next.value), path }, `${prefix}${name}/`);
    }
  }
  return true;
}

export interface RemoveOptions {
  readonly recursive?: boolean;
  readonly emptyFolders?: boolean;
  /** What does not exist is no error. */
  readonly force?: boolean;
}

/** As rm(1). */
export function remove(context: EditContext, path: ByteString, options: RemoveOptions = {}): void {
  if (options.force && !findNode(context.fs, path, { followLast: false })) return;
  const dentry = locate(context.fs, path);
  if (options.recursive) {
    const pauses = (): boolean => context.mayCommitEarly && context.transaction.isOutgrowingRoom;
    return context.removing(() => {
      for (let top = dentry; !removeTree(context, top, pauses); top = locate(context.fs, path)) context.commit();
    });
  }
  if (dentry.node?.kind === 'dir' && !options.emptyFolders)
    throw unixError('EISDIR', display(path), { remedy: 'recurse' });
  context.removing(() => removeNode(context, dentry));
}
