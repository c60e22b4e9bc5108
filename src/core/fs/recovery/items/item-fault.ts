import type { U64 } from '../../../base/numbers.js';
import { DraftBlock, type Item, maxItemSize } from '../../../format/tree-block.js';
import { type ItemFault, wrongSize } from '../../../format/tree-checker/context.js';
import { itemFault, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import type { RecoveryContext } from '../context.js';

/** What check would say of an item that is in no leaf. */
export function faultOfItem(
  { before, volume }: RecoveryContext,
  tree: U64,
  { key, data }: Item,
): ItemFault | undefined {
  if (data.length > maxItemSize(volume.nodeSize)) return wrongSize(data.length);
  const leaf = DraftBlock.empty(volume.nodeSize, 0);
  leaf.bytes.set(data, leaf.insertItem(0, key, data.length));
  return itemFault(before.checker, rulesOfTree(tree), leaf, 0);
}
