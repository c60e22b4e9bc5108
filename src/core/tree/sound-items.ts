import { ItemView } from '../format/tree-checker/item-view.js';
import { orDamage } from '../base/errors.js';
import { MAX_U64, type U64 } from '../base/numbers.js';
import { ItemType, key, type Key, MAX_KEY, MIN_KEY, TreeId } from '../format/key.js';
import { decodeRootItem, LEGACY_ROOT_ITEM_SIZE, RootItem } from '../format/root-items.js';
import { MAX_LEVEL } from '../format/superblock.js';
import type { Item, TreeBlock } from '../format/tree-block.js';
import { type TreeChecker, treeCheckerOf } from '../format/tree-checker/context.js';
import { faultOfView, rulesOfTree } from '../format/tree-checker/item-faults.js';
import type { Volume } from '../volume/volume.js';
import { Cursor } from './cursor.js';
import type { Forest, Root } from './forest.js';

export interface FoundItem extends Item {
  readonly block: number;
}

const ignore = (): void => {};

/** The trees as far as they can be trusted. */
export class SoundItems {
  readonly volume: Volume;
  readonly checker: TreeChecker;
  /** If all leaves have been scanned. The items of other trees need not be judged again. */
  faultyTrees: ReadonlySet<U64> | undefined;

  constructor(readonly forest: Forest) {
    this.volume = forest.volume;
    this.checker = treeCheckerOf(forest.volume);
  }

  /** Every root item that says where a tree is. */
  readRoots(): Root[] {
    const roots: Root[] = [];
    for (const leaf of this.leaves(TreeId.ROOT)) {
      for (const { key, data } of leaf.items()) {
        if (key.type !== ItemType.ROOT_ITEM || ![RootItem.size, LEGACY_ROOT_ITEM_SIZE].includes(data.length)) continue;
        const item = decodeRootItem(data);
        if (item.level <= MAX_LEVEL) roots.push({ key, item });
      }
    }
    return roots;
  }

  /** The leaves that can be read, from the one that `from` belongs in. */
  *leaves(treeId: U64, from = MIN_KEY): Generator<TreeBlock> {
    let cursor: Cursor | undefined;
    orDamage(() => {
      const tree = this.forest.findTree(treeId);
      if (tree?.root) cursor = new Cursor(tree, ignore);
    });
    if (!cursor) return;
    for (let found = cursor.seek(from); found; found = cursor.nextLeaf()) yield cursor.leaf;
  }

  /** The items that can be read and have no fault, up to and including `to`. */
  *items(treeId: U64, from = MIN_KEY, to = MAX_KEY): Generator<FoundItem> {
    const treeRules = rulesOfTree(treeId);
    const isSound = this.faultyTrees?.has(treeId) === false;
    for (const leaf of this.leaves(treeId, from)) {
      const view = ItemView.of(leaf);
      const before = leaf.slotAtOrBefore(from);
      const last = leaf.slotAtOrBefore(to);
      for (let slot = before >= 0 && leaf.compareKey(before, from) === 0 ? before : before + 1; slot <= last; slot++) {
        if (isSound || !faultOfView(this.checker, treeRules, view.moveTo(slot)))
          yield { key: leaf.key(slot), data: leaf.data(slot), block: leaf.address };
      }
      if (last + 1 < leaf.count) return;
    }
  }

  itemsOfType(treeId: U64, objectid: U64, type: number): Generator<FoundItem> {
    return this.items(treeId, key(objectid, type), key(objectid, type, MAX_U64));
  }

  get(treeId: U64, wanted: Key): Buffer | undefined {
    for (const { data } of this.items(treeId, wanted, wanted)) return data;
    return undefined;
  }
}
