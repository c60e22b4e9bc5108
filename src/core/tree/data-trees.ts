import type { Logical, U64 } from '../base/numbers.js';
import { TreeId } from '../format/key.js';
import { ChecksumItems } from './checksum-items.js';
import type { Forest } from './forest.js';
import { StripeExtents } from './stripe-extents.js';

/** The primary trees that speak of data by its address. */
export const DATA_TREES: readonly U64[] = [TreeId.CSUM, TreeId.RAID_STRIPE];

/** For addresses that hold no data any more. */
export function forgetData(forest: Forest, start: Logical, end: Logical): void {
  new ChecksumItems(forest.tree(TreeId.CSUM)).remove(start, end);
  StripeExtents.of(forest)?.remove(start, end);
}
