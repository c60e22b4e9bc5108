import { DamageError, orDamage } from '../base/errors.js';
import { type Logical, MAX_U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { Incompat } from '../format/features.js';
import { ItemType, key, MIN_KEY, TreeId } from '../format/key.js';
import {
  clipStripeExtent,
  decodeStripeExtent,
  encodeStripeExtent,
  needsStripeExtents,
  type StripeExtent,
  stripeHeadSize,
} from '../format/raid-stripe-item.js';
import { stripeExtentsAtHome } from '../volume/stripe-places.js';
import { Cursor } from './cursor.js';
import type { Forest } from './forest.js';
import type { Tree } from './tree.js';

/** The items of the raid stripe tree. Nothing else writes them. */
export class StripeExtents {
  private constructor(private readonly forest: Forest) {}

  static of(forest: Forest): StripeExtents | undefined {
    return forest.volume.has(Incompat.RAID_STRIPE_TREE) ? new StripeExtents(forest) : undefined;
  }

  private get tree(): Tree {
    return this.forest.tree(TreeId.RAID_STRIPE);
  }

  /** Whether Linux 6.7 to 6.10 wrote them. */
  get isLegacy(): boolean {
    return stripeHeadSize(this.forest.findTree(TreeId.RAID_STRIPE)?.first(MIN_KEY)?.data.length ?? 0) > 0;
  }

  /** Those that reach into a range, whole and in order. With `onDamage`, it passes over blocks that cannot be read. */
  *within(start: Logical, end: Logical, onDamage?: (error: DamageError) => void): Generator<StripeExtent> {
    if (start >= end) return;
    const { tree } = this;
    const cursor = new Cursor(tree, onDamage);
    const item = cursor.seekAtOrBefore(key(start, ItemType.RAID_STRIPE, MAX_U64)) && cursor.leaf.item(cursor.slot);
    const first = item ? decodeStripeExtent(item) : undefined;
    if (first && first.end > start) yield first;
    for (const later of tree.items(key(start + 1, 0), key(end - 1, ItemType.RAID_STRIPE, MAX_U64), onDamage)) {
      const extent = decodeStripeExtent(later);
      if (extent) yield extent;
    }
  }

  /** For data that was just written, within one data extent: Linux 6.12 cannot free a part of a stripe extent. */
  add(written: Range): void {
    const chunk = this.forest.volume.chunks.at(written.start);
    if (!needsStripeExtents(chunk)) return;
    this.remove(written.start, written.end);
    for (const extent of stripeExtentsAtHome(chunk, written)) this.store(extent);
  }

  /** Replaces any that the range has. */
  put(extent: StripeExtent): void {
    this.remove(extent.start, extent.end);
    this.store(extent);
  }

  /** What lies outside the range stays, and keeps its places. */
  remove(start: Logical, end: Logical): void {
    // Writes in place leave several that start alike, of which a search finds only the longest.
    for (let found; (found = [...this.within(start, end)]).length > 0;) {
      for (const extent of found) {
        this.tree.delete(encodeStripeExtent(extent).key);
        if (extent.start < start) this.store(clipStripeExtent(extent, extent.start, start));
        if (extent.end > end) this.store(clipStripeExtent(extent, end, extent.end));
      }
    }
  }

  private store(extent: StripeExtent): void {
    const item = encodeStripeExtent(extent);
    this.tree.put(item.key, item.data);
  }
}

/** From now on the volume finds data through this forest's raid stripe tree, with all changes to it. */
export function mapStripeExtents(forest: Forest): void {
  const extents = StripeExtents.of(forest);
  forest.volume.chunks.stripeTree = extents && {
    within: (start, end) =>
      orDamage(() => forest.tree(TreeId.RAID_STRIPE)) instanceof DamageError
        ? []
        : extents.within(start, end, () => {}),
  };
}
