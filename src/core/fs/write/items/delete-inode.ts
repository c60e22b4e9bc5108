import { MAX_U64 } from '../../../base/numbers.js';
import { ItemType, key, ObjectId } from '../../../format/key.js';
import type { InodeTree } from '../../read/inode-tree.js';

/** Removes all items of an inode that has no name left. The commit frees the data that nothing else uses. */
export function deleteInode({ tree }: InodeTree, inode: number): void {
  tree.deleteRange(key(inode, 0), key(inode, 255, MAX_U64));
  tree.delete(key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, inode));
}
