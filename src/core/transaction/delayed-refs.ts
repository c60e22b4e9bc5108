import type { BlockGroups } from '../alloc/block-groups.js';
import { DamageError, REPAIR_HINT } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import { ExtentFlag, extentLength, isSameReference, reference, type Reference } from '../format/extent-items.js';
import { ItemType, type Key, MIN_KEY } from '../format/key.js';
import type { TreeBlock } from '../format/tree-block.js';
import { type ExtentRecord, ExtentTree, newExtentRecord } from '../refs/extent-tree.js';
import {
  DATA_LEVEL,
  type Extent,
  extentOfBlock,
  extentOfChild,
  forEachPointer,
  type Holder,
} from '../refs/pointers.js';
import type { Quotas } from '../refs/quotas.js';
import { forgetData } from '../tree/data-trees.js';
import type { Forest } from '../tree/forest.js';

interface Change {
  readonly extent: Extent;
  /** The counts are differences. */
  readonly refs: Reference[];
  /** The tree that made the extent, or whose name a block carries. */
  owner?: U64;
  firstKey?: Key;
  becomesFullBackref?: boolean;
  isWatched?: boolean;
}

/**
 * Turns the blocks that trees gained and lost into changes of the extent tree. A new block adds a reference for each
 * of its pointers, and a freed one takes its own away; so for all that was only copied, they cancel out in memory.
 */
export class DelayedRefs {
  /** A new file system turns this off, and loads the records of all its data in bulk instead. */
  countsData = true;
  private changes = new Map<Logical, Change>();
  /**
   * By address: one more reference, from a new node, than `changes` has. Nearly all of a node's hundreds of pointers
   * are only copied, and are taken from here again without ever becoming a change.
   */
  private readonly newParents = new Map<Logical, { readonly treeId: U64; readonly node: TreeBlock }>();

  constructor(
    private readonly forest: Forest,
    private readonly groups: BlockGroups,
    private readonly quotas: Quotas | undefined,
  ) {}

  get isEmpty(): boolean {
    return this.changes.size === 0 && this.newParents.size === 0;
  }

  /** Tells of data with checksums or stripe extents, so that they are removed again if nothing ends up pointing at it. */
  watchData(address: Logical, length: number): void {
    this.changeOf({ address, length, level: DATA_LEVEL }).isWatched = true;
  }

  /** Tells of a block that just got its address. */
  addBlock(treeId: U64, block: TreeBlock): void {
    const change = this.changeOf(extentOfBlock(block));
    change.owner = treeId;
    change.firstKey = block.count > 0 ? block.key(0) : MIN_KEY;
  }

  /** Counts a reference from a tree itself: to its root or, where blocks are never shared, to any of them. */
  countBlock(treeId: U64, block: TreeBlock, count: 1 | -1): void {
    this.count(extentOfBlock(block), reference(ItemType.TREE_BLOCK_REF, treeId), count);
    this.quotas?.notePointer(treeId, extentOfBlock(block), count);
  }

  /** Counts the pointers of a block that only this tree has. */
  countPointers(treeId: U64, block: TreeBlock, count: 1 | -1): void {
    if (block.level === 0 && !this.countsData) return;
    if (block.level > 0) this.countChildren(treeId, block, count);
    else forEachPointer(block, { tree: treeId }, (extent, ref) => (this.count(extent, ref, count).owner ??= treeId));
    this.notePointers(treeId, block, count);
  }

  /**
   * Tells of a block that a file tree no longer has. Its parent must have been told of before, and all new blocks
   * counted. Returns whether the blocks below it can be affected, if they leave too.
   */
  release(treeId: U64, block: TreeBlock): boolean {
    const change = this.changeOf(extentOfBlock(block));
    const stored = new ExtentTree(this.forest).find(block.address)?.item;
    const gained = change.refs.reduce((sum, { count }) => sum + count, Number(this.newParents.has(block.address)));
    const remaining = (stored?.refs ?? 0) + gained;
    const isFullBackref = change.becomesFullBackref || ((stored?.flags ?? 0) & ExtentFlag.FULL_BACKREF) !== 0;
    const countAll = (holder: Holder, count: 1 | -1): void => {
      if (block.level > 0 && 'tree' in holder) this.countChildren(holder.tree, block, count);
      else forEachPointer(block, holder, (extent, ref) => this.count(extent, ref, count));
    };
    change.owner = block.owner;
    if (remaining <= 0) {
      countAll(isFullBackref ? { block: block.address } : { tree: block.owner }, -1);
    } else if (block.owner === treeId && !isFullBackref) {
      // It lives on in a snapshot, where a search of its owner no longer finds it.
      countAll({ tree: treeId }, -1);
      countAll({ block: block.address }, 1);
      change.becomesFullBackref = true;
    }
    this.notePointers(treeId, block, -1);
    return remaining <= 0 || block.owner === treeId;
  }

  /** Puts all that was counted into the extent tree, and accounts for the extents that came and went. */
  apply(): void {
    for (const [address, { treeId, node }] of this.newParents) this.countChild(treeId, node, address, 1);
    this.newParents.clear();
    const { changes } = this;
    this.changes = new Map();
    const extents = new ExtentTree(this.forest);
    for (const address of Float64Array.from(changes.keys()).sort()) {
      const change = changes.get(address);
      if (change) this.applyChange(extents, change);
    }
  }

  private applyChange(extents: ExtentTree, change: Change): void {
    const { address, length, level } = change.extent;
    const refs = change.refs.filter(({ count }) => count !== 0);
    if (refs.length === 0 && !change.becomesFullBackref && !change.isWatched) return;
    const stored = extents.find(address);
    if (stored && refs.length === 0 && !change.becomesFullBackref) return;
    if (stored && extentLength(stored.key, this.forest.volume.nodeSize) !== length) {
      throw new DamageError(`the extent tree has another length for the extent at ${address}`, REPAIR_HINT);
    }
    const record = stored ?? this.newRecord(change);
    if (change.becomesFullBackref) record.item.flags |= ExtentFlag.FULL_BACKREF;
    extents.update(record, refs);
    const gained = Number(record.item.refs > 0) - Number(stored !== undefined);
    if (gained !== 0) {
      this.groups.account(address, gained * length);
      this.quotas?.noteOwned(
        level === DATA_LEVEL ? record.item.quotaOwner : change.owner,
        record.item.generation,
        gained * length,
      );
    }
    if (record.item.refs === 0 && level === DATA_LEVEL) forgetData(this.forest, address, address + length);
  }

  private newRecord({ extent, owner, firstKey }: Change): ExtentRecord {
    const { generation, volume } = this.forest;
    return newExtentRecord(volume, extent, {
      generation,
      firstKey,
      quotaOwner: this.quotas?.recordsOwners ? owner : undefined,
    });
  }

  private notePointers(treeId: U64, block: TreeBlock, count: 1 | -1): void {
    const { quotas } = this;
    if (quotas) forEachPointer(block, { tree: treeId }, (extent) => quotas.notePointer(treeId, extent, count));
  }

  private countChildren(treeId: U64, node: TreeBlock, count: 1 | -1): void {
    const { newParents } = this;
    const parent = { treeId, node };
    for (let slot = 0, end = node.count; slot < end; slot++) {
      const address = node.childAddress(slot);
      const known = newParents.get(address);
      if (count > 0 && !known) newParents.set(address, parent);
      else if (count < 0 && known?.treeId === treeId) newParents.delete(address);
      else this.countChild(treeId, node, address, count);
    }
  }

  private countChild(treeId: U64, node: TreeBlock, address: Logical, count: 1 | -1): void {
    this.count(extentOfChild(node, address), reference(ItemType.TREE_BLOCK_REF, treeId), count);
  }

  private count(extent: Extent, ref: Reference, count: number): Change {
    const change = this.changeOf(extent);
    const known = change.refs.find((other) => isSameReference(other, ref));
    if (known) known.count += count;
    else change.refs.push({ ...ref, count });
    return change;
  }

  private changeOf(extent: Extent): Change {
    let change = this.changes.get(extent.address);
    if (!change) this.changes.set(extent.address, (change = { extent, refs: [] }));
    return change;
  }
}
