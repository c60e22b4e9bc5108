// What the extent tree says of each extent, as far as it can be read.
import type { Logical } from '../base/numbers.js';
import {
  decodeExtentItem,
  decodeKeyedReference,
  ExtentFlag,
  type ExtentItem,
  isReferenceType,
  type Reference,
} from '../format/extent-items.js';
import { ItemType, type Key, TreeId } from '../format/key.js';
import type { FoundItem, SoundItems } from '../tree/sound-items.js';
import { isExtentItemType } from './extent-tree.js';
import { DATA_LEVEL, type Extent } from './pointers.js';

export interface StoredExtent extends Extent {
  readonly key: Key;
  /** The leaf of the extent tree. */
  readonly block: Logical;
  readonly item: ExtentItem;
  /** Those inside the item, and those that follow it. */
  readonly refs: Reference[];
}

/** `onOther` gets the items that belong to no extent item. */
export function* extentItems(
  trees: SoundItems,
  onOther: (item: FoundItem) => void,
  from: Logical = 0,
): Generator<StoredExtent> {
  let open: StoredExtent | undefined;
  for (const found of trees.items(TreeId.EXTENT, { objectid: from, type: 0, offset: 0 })) {
    const { key, data, block } = found;
    if (isExtentItemType(key.type)) {
      if (open) yield open;
      const item = decodeExtentItem(key.type, data);
      const isSkinny = key.type === ItemType.METADATA_ITEM;
      const level = item.flags & ExtentFlag.DATA ? DATA_LEVEL : (item.blockInfo?.level ?? Number(key.offset));
      const length = isSkinny ? trees.volume.nodeSize : Number(key.offset);
      open = { address: Number(key.objectid), length, level, key, block, item, refs: item.inline };
    } else if (isReferenceType(key.type) && open?.key.objectid === key.objectid) {
      open.refs.push(decodeKeyedReference(key, data));
    } else {
      onOther(found);
    }
  }
  if (open) yield open;
}
