import { hasFlag, type U64 } from '../../../base/numbers.js';
import { isSubvolumeId, ItemType, TreeId } from '../../../format/key.js';
import { decodeRootItem, RootFlag } from '../../../format/root-items.js';
import type { Item } from '../../../format/tree-block.js';
import { rootPointer } from '../../../tree/forest.js';
import { TOP_FOLDER } from '../../read/subvolume.js';
import type { Stray } from '../blocks/fix-blocks.js';
import type { RecoveryContext } from '../context.js';
import { faultOfItem } from '../items/item-fault.js';

/**
 * The root tree's items, and for each deleted subvolume of which any block is left, the last root item and name that it
 * had. A snapshot comes back only with its root block, since a part of one is of little use beside its source.
 */
export function withDeletedSubvolumes(context: RecoveryContext, items: readonly Stray[]): Stray[] {
  const { index } = context.scanned;
  const isRootItem = (item: Item): boolean => item.key.type === ItemType.ROOT_ITEM;
  const live = new Set(
    items.filter((item) => isRootItem(item) && decodeRootItem(item.data).refs > 0).map(({ key }) => key.objectid),
  );
  const deleted = new Set<U64>(
    index.owners.filter((id) => isSubvolumeId(id) && id !== TreeId.FS && !live.has(id) && !context.isUnlisted(id)),
  );
  const found = new Map<string, Stray>();
  const add = (item: Item): void => {
    const { objectid, type } = item.key;
    if (
      !deleted.has(objectid) ||
      (!isRootItem(item) && type !== ItemType.ROOT_BACKREF) ||
      found.has(`${objectid} ${type}`)
    )
      return;
    if (!faultOfItem(context, TreeId.ROOT, item))
      found.set(`${objectid} ${type}`, { ...item, data: Buffer.from(item.data), trust: 'older' });
  };
  items.forEach(add);
  for (const leaf of deleted.size > 0 ? context.read(context.leavesOf(TreeId.ROOT)) : []) leaf.items().forEach(add);
  for (const { key, data } of [...found.values()].filter(isRootItem)) {
    const item = decodeRootItem(data);
    if (hasFlag(item.flags, RootFlag.READ_ONLY) && key.offset !== 0 && !index.find(rootPointer(item)))
      deleted.delete(key.objectid);
  }
  for (const id of deleted) {
    context.undeleted.add(id);
    context.notes.add('doubt', 'it was deleted', { tree: id, inode: TOP_FOLDER, effect: 'deleted' });
  }
  return [
    ...items.filter(({ key }) => !deleted.has(key.objectid)),
    ...[...found.values()].filter(({ key }) => deleted.has(key.objectid)),
  ];
}
