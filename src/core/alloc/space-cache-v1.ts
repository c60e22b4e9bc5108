// Space cache v1: for each block group a file in the root tree, which Linux can write anew.
import { type Logical, MAX_U64, type U64 } from '../base/numbers.js';
import { extentLength, reference } from '../format/extent-items.js';
import { InodeItem } from '../format/inode-items.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../format/key.js';
import { SpaceCacheHeader } from '../format/space-items.js';
import { Cursor } from '../tree/cursor.js';
import type { Forest } from '../tree/forest.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { dataAddress, dataOrigin } from '../refs/pointers.js';

/** The key of the inode that holds the cache of the group at `start`. */
export function spaceCacheOf(forest: Forest, start: Logical): Key | undefined {
  const header = forest.tree(TreeId.ROOT).get(key(ObjectId.FREE_SPACE, 0, start));
  return header && SpaceCacheHeader.decode(header).location;
}

/** Linux ignores a cache whose inode has generation zero. */
export function voidSpaceCache(forest: Forest, start: Logical): void {
  const rootTree = forest.tree(TreeId.ROOT);
  const location = spaceCacheOf(forest, start);
  const data = location && rootTree.get(location);
  if (data) rootTree.put(location, InodeItem.encode({ ...InodeItem.decode(data), generation: 0 }));
}

/** For the end of a commit, when the root tree's pointers have been counted: it takes the references away itself. */
export function deleteSpaceCache(
  forest: Forest,
  inode: U64,
  onFreed: (address: Logical, length: number) => void,
): void {
  const rootTree = forest.tree(TreeId.ROOT);
  const extents = new ExtentTree(forest);
  const last = key(inode, ItemType.EXTENT_DATA, MAX_U64);
  const cursor = new Cursor(rootTree);
  let found = cursor.seek(key(inode, ItemType.EXTENT_DATA));
  for (; found && cursor.leaf.compareKey(cursor.slot, last) <= 0; found = cursor.next()) {
    const address = dataAddress(cursor.leaf, cursor.slot);
    const record = address === 0 ? undefined : extents.find(address);
    if (!record) continue;
    const origin = dataOrigin(cursor.leaf, cursor.slot);
    extents.update(record, [reference(ItemType.EXTENT_DATA_REF, TreeId.ROOT, inode, origin, -1)]);
    if (record.item.refs === 0) onFreed(address, extentLength(record.key, forest.volume.nodeSize));
  }
  rootTree.delete(key(inode, ItemType.INODE_ITEM));
  rootTree.deleteRange(key(inode, ItemType.EXTENT_DATA), last);
  for (const header of rootTree.itemsOfType(ObjectId.FREE_SPACE, 0)) {
    if (SpaceCacheHeader.decode(header.data).location.objectid === inode) rootTree.delete(header.key);
  }
}
