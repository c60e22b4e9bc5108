// Pairs what the extent tree says of each extent with what the pointers say.
import type { Logical } from '../../../base/numbers.js';
import {
  decodeExtentItem,
  decodeKeyedReference,
  type ExtentItem,
  isReferenceType,
  type Reference,
} from '../../../format/extent-items.js';
import { ExtentFlag } from '../../../format/extent-items.js';
import { ItemType, type Key, TreeId } from '../../../format/key.js';
import type { Derivation, DerivedExtent } from '../../../refs/derivation.js';
import { isExtentItemType } from '../../../refs/extent-tree.js';
import { DATA_LEVEL, type Extent } from '../../../refs/pointers.js';
import type { FoundItem, CheckContext } from '../context.js';

export interface StoredExtent extends Extent {
  readonly key: Key;
  /** The leaf of the extent tree. */
  readonly block: Logical;
  readonly item: ExtentItem;
  /** Those inside the item, and those that follow it. */
  readonly refs: Reference[];
}

export interface ExtentPair {
  readonly extent: Extent;
  readonly derived?: DerivedExtent;
  readonly stored?: StoredExtent;
}

/** `onOther` gets the items that belong to no extent item. */
export function* storedExtents(context: CheckContext, onOther: (item: FoundItem) => void): Generator<StoredExtent> {
  let open: StoredExtent | undefined;
  for (const found of context.items(TreeId.EXTENT)) {
    const { key, data, block } = found;
    if (isExtentItemType(key.type)) {
      if (open) yield open;
      const item = decodeExtentItem(key.type, data);
      const isSkinny = key.type === ItemType.METADATA_ITEM;
      const level = item.flags & ExtentFlag.DATA ? DATA_LEVEL : (item.blockInfo?.level ?? Number(key.offset));
      const length = isSkinny ? context.volume.nodeSize : Number(key.offset);
      open = { address: Number(key.objectid), length, level, key, block, item, refs: item.inline };
    } else if (isReferenceType(key.type) && open?.key.objectid === key.objectid) {
      open.refs.push(decodeKeyedReference(key, data));
    } else {
      onOther(found);
    }
  }
  if (open) yield open;
}

/** By address. */
export function* extentPairs(
  context: CheckContext,
  derivation: Derivation,
  onOther: (item: FoundItem) => void = () => {},
): Generator<ExtentPair> {
  const onDisk = storedExtents(context, onOther);
  let next = onDisk.next();
  for (const derived of derivation.extents()) {
    for (; !next.done && next.value.address < derived.address; next = onDisk.next())
      yield { extent: next.value, derived: undefined, stored: next.value };
    const stored = !next.done && next.value.address === derived.address ? next.value : undefined;
    if (stored) next = onDisk.next();
    yield { extent: derived, derived, stored };
  }
  for (; !next.done; next = onDisk.next()) yield { extent: next.value, derived: undefined, stored: next.value };
}
