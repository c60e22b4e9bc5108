import type { InodeItem } from '../../../format/inode-items.js';
import type { EditContext } from '../edit-context.js';
import type { FileNode } from '../../read/file-system.js';

/** Enough to find an inode, whose item may have changed since it was looked up. */
export type InodeHandle = Pick<FileNode, 'subvolume' | 'inode'>;

/** Changes an inode item as Linux does: with a new ctime and change counter, and the subvolume stamped. */
export function changeInode(
  context: EditContext,
  { subvolume, inode }: InodeHandle,
  change?: (item: InodeItem) => void,
): void {
  subvolume.updateInode(inode, (item) => {
    item.ctime = context.environment.now();
    if (typeof item.sequence === 'number' && item.sequence < Number.MAX_SAFE_INTEGER) item.sequence++;
    change?.(item);
  });
  context.stamp(subvolume);
}

/** For a change of a file's bytes or a folder's names, which sets the mtime too. */
export function changeContent(context: EditContext, handle: InodeHandle, change?: (item: InodeItem) => void): void {
  changeInode(context, handle, (item) => {
    item.mtime = item.ctime;
    change?.(item);
  });
}
