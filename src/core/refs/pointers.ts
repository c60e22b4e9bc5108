// What a tree block points at, and the reference that each pointer stands for. Every user of references starts here.
import { type Logical, readU64, u64, type U64 } from '../base/numbers.js';
import { reference, type Reference } from '../format/extent-items.js';
import { FileExtentItem, FileExtentType } from '../format/file-extent-item.js';
import { ItemType } from '../format/key.js';
import type { TreeBlock } from '../format/tree-block.js';

/** Stands for the level of an extent that is no tree block. */
export const DATA_LEVEL = -1;

export interface Extent {
  readonly address: Logical;
  readonly length: number;
  readonly level: number;
}

/** How a block's pointers are counted: in the name of a tree or, with FULL_BACKREF, of the block's own address. */
export type Holder = { readonly tree: U64 } | { readonly block: Logical };

const extentField = FileExtentItem.get;

/** Zero for an item that is no file extent, is inline or is a hole. */
export function dataAddress(leaf: TreeBlock, slot: number): Logical {
  if (leaf.type(slot) !== ItemType.EXTENT_DATA || leaf.dataSize(slot) < FileExtentItem.size) return 0;
  const at = leaf.dataAt(slot);
  return extentField.type(leaf.bytes, at) === FileExtentType.INLINE ? 0 : extentField.diskAddress(leaf.bytes, at);
}

/** Where in its file the extent of a file extent item would start. A clone can put that before zero: then it wraps. */
export function dataOrigin(leaf: TreeBlock, slot: number): U64 {
  const position = leaf.offset(slot);
  const skipped = readU64(leaf.bytes, leaf.dataAt(slot) + FileExtentItem.offsets.offset);
  const isPlain = typeof position === 'number' && typeof skipped === 'number' && position >= skipped;
  return isPlain ? position - skipped : u64(BigInt(position) - BigInt(skipped));
}

export function forEachPointer(
  block: TreeBlock,
  holder: Holder,
  visit: (extent: Extent, ref: Reference) => void,
): void {
  const { bytes, count, level } = block;
  for (let slot = 0; slot < count; slot++) {
    if (level > 0) {
      const ref =
        'tree' in holder
          ? reference(ItemType.TREE_BLOCK_REF, holder.tree)
          : reference(ItemType.SHARED_BLOCK_REF, holder.block);
      visit(extentOfChild(block, block.childAddress(slot)), ref);
      continue;
    }
    const address = dataAddress(block, slot);
    if (address === 0) continue;
    const ref =
      'tree' in holder
        ? reference(ItemType.EXTENT_DATA_REF, holder.tree, block.objectid(slot), dataOrigin(block, slot))
        : reference(ItemType.SHARED_DATA_REF, holder.block);
    visit({ address, length: extentField.diskLength(bytes, block.dataAt(slot)), level: DATA_LEVEL }, ref);
  }
}

export function extentOfBlock(block: TreeBlock): Extent {
  return { address: block.address, length: block.bytes.length, level: block.level };
}

export function extentOfChild(node: TreeBlock, address: Logical): Extent {
  return { address, length: node.bytes.length, level: node.level - 1 };
}
