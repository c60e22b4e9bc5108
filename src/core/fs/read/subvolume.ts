import { MAX_U64, safeNumber } from '../../base/numbers.js';
import { FIRST_DIR_INDEX, type InodeItem } from '../../format/inode-items.js';
import { ItemType, key, ObjectId } from '../../format/key.js';
import type { Forest } from '../../tree/forest.js';
import { InodeTree } from './inode-tree.js';

export const TOP_FOLDER = ObjectId.FIRST_FREE;

export class Subvolume extends InodeTree {
  constructor(
    readonly forest: Forest,
    readonly id: number,
  ) {
    super(forest.tree(id));
  }

  /** Records that this transaction changed it. */
  override putInode(inode: number, item: InodeItem): void {
    super.putInode(inode, { ...item, transid: this.forest.generation });
  }

  /** One above the highest in use. */
  nextInodeNumber(): number {
    const last = this.tree.last(key(TOP_FOLDER, 0), key(ObjectId.LAST_FREE, 255, MAX_U64));
    return last ? safeNumber(last.key.objectid) + 1 : TOP_FOLDER;
  }

  /** One above the highest in use. */
  nextIndex(folder: number): number {
    const last = this.tree.last(key(folder, ItemType.DIR_INDEX), key(folder, ItemType.DIR_INDEX, MAX_U64));
    return last ? safeNumber(last.key.offset) + 1 : FIRST_DIR_INDEX;
  }
}
