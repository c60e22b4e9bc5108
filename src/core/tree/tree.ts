import { invariant } from '../base/errors.js';
import type { U64 } from '../base/numbers.js';
import type { Key } from '../format/key.js';
import {
  type BlockPointer,
  DraftBlock,
  HEADER_SIZE,
  ItemHeader,
  KeyPointer,
  maxItemSize,
  TreeBlock,
} from '../format/tree-block.js';
import type { BlockReader } from './block-reader.js';
import { TreeReader } from './tree-reader.js';

/** Hears of each item that is put or deleted. */
export type Watcher = (tree: Tree, key: Key, isDeleted: boolean) => void;

/** A small edit copies no more of a tree's blocks than this. */
const FEW_BLOCKS = 16;

interface Step {
  readonly block: DraftBlock;
  slot: number;
}

/**
 * A b-tree that can be changed. A change copies the blocks on its path into drafts, which have no address: that is
 * left to a transaction, so that changes can be made and read back where nothing may be allocated or written.
 */
export class Tree extends TreeReader {
  /** Blocks with an address that are no longer part of this tree. */
  departed: (TreeBlock | Required<Omit<BlockPointer, 'firstKey'>>)[] = [];
  /** How many blocks the tree has gained since its root item was written. */
  growth = 0;
  watcher: Watcher | undefined;
  private merging = true;

  static empty(id: U64, blocks: BlockReader): Tree {
    const tree = new Tree(id, blocks, DraftBlock.empty(blocks.volume.nodeSize, 0));
    tree.growth = 1;
    return tree;
  }

  get isChanged(): boolean {
    return this.top instanceof DraftBlock;
  }

  /** Inserts an item, or replaces the one with its key. */
  put(key: Key, data: Uint8Array): void {
    invariant(data.length <= maxItemSize(this.blocks.volume.nodeSize), 'an item fits into a leaf');
    const path = this.draftPath(key);
    this.watcher?.(this, key, false);
    const [{ block: leaf, slot }] = path;
    if (slot >= 0 && leaf.compareKey(slot, key) === 0) {
      if (leaf.dataSize(slot) === data.length) return leaf.bytes.set(data, leaf.dataAt(slot));
      leaf.remove(slot);
    } else {
      path[0].slot++;
    }
    if (leaf.freeSpace < ItemHeader.size + data.length) return this.splitLeaf(path, key, data);
    leaf.bytes.set(data, leaf.insertItem(path[0].slot, key, data.length));
    if (path[0].slot === 0) this.passFirstKeyUp(path, 0);
  }

  /** Says whether there was such an item. */
  delete(key: Key): boolean {
    if (!this.get(key)) return false;
    this.deleteInLeaf(key, key);
    return true;
  }

  /** Deletes the items from `from` up to and including `to`. */
  deleteRange(from: Key, to: Key): void {
    for (let item = this.first(from, to); item; item = this.first(from, to)) this.deleteInLeaf(item.key, to);
  }

  /** Copies the blocks on the way to `key` although nothing in them changes, so that they get new addresses. */
  rewritePath(key: Key): void {
    this.draftPath(key);
  }

  /** Empties `departed`, parents first. A block that had to be read again is good only until the next. */
  *takeDeparted(): Generator<TreeBlock> {
    const bytes = Buffer.allocUnsafeSlow(this.blocks.volume.nodeSize);
    for (const block of this.departed.splice(0).sort((left, right) => right.level - left.level))
      yield block instanceof TreeBlock ? block : this.blocks.readUncached(this.id, block, bytes);
  }

  /** The drafts, children before their parents. */
  drafts(): DraftBlock[] {
    const found: DraftBlock[] = [];
    const visit = (block: DraftBlock): void => {
      for (const child of block.children) if (child) visit(child);
      found.push(block);
    };
    if (this.top instanceof DraftBlock) visit(this.top);
    return found;
  }

  /** For the end of a commit, where each change to the tree causes another: merging and splitting might never end. */
  stopMerging(): void {
    this.merging = false;
  }

  /** Puts another root in place: the same after it was written, or one that was bulk-loaded. */
  setRoot(root: TreeBlock): void {
    this.top = root;
    this.merging = true;
    this.version++;
  }

  /** Deletes the item at `first`, and those after it in its leaf up to and including `to`. */
  private deleteInLeaf(first: Key, to: Key): void {
    const path = this.draftPath(first);
    const [{ block: leaf, slot }] = path;
    const end = leaf.slotAtOrBefore(to) + 1;
    for (let gone = slot; this.watcher && gone < end; gone++) this.watcher(this, leaf.key(gone), true);
    leaf.remove(slot, end);
    this.rebalance(path, 0);
  }

  private draft(block: TreeBlock): DraftBlock {
    if (block instanceof DraftBlock) return block;
    const { address, generation, level } = block;
    // Leaves can be many, and can be read again.
    const isKept = level > 0 || this.departed.length < FEW_BLOCKS;
    this.departed.push(isKept ? block : { address, generation, level });
    if (!isKept) this.blocks.evict(address);
    return DraftBlock.copyOf(block);
  }

  private draftChild(node: DraftBlock, slot: number): DraftBlock {
    return (node.children[slot] ??= this.draft(this.child(node, slot)));
  }

  private newDraft(level: number): DraftBlock {
    this.growth++;
    return DraftBlock.empty(this.blocks.volume.nodeSize, level);
  }

  private discard(block: DraftBlock): void {
    this.growth--;
    if (block.address !== 0) this.departed.push(block);
  }

  /** By level. The leaf's slot is that of the last key at or before `key`, or -1. */
  private draftPath(key: Key): Step[] {
    this.version++;
    let block = this.draft(this.root);
    this.top = block;
    const path = new Array<Step>(block.level + 1);
    for (; block.level > 0; block = this.draftChild(block, path[block.level].slot)) {
      path[block.level] = { block, slot: Math.max(block.slotAtOrBefore(key), 0) };
    }
    path[0] = { block, slot: block.slotAtOrBefore(key) };
    return path;
  }

  private passFirstKeyUp(path: Step[], level: number): void {
    const first = path[level].block.key(0);
    for (const { block, slot } of path.slice(level + 1)) {
      block.setKey(slot, first);
      if (slot > 0) break;
    }
  }

  /** Splits in the middle, or at the new item where keys arrive in order. A large item may need a leaf to itself. */
  private splitLeaf(path: Step[], key: Key, data: Uint8Array): void {
    const [{ block: leaf, slot }] = path;
    const needed = ItemHeader.size + data.length;
    const right = this.newDraft(0);
    leaf.moveTail(Math.max(slot, middleSlot(leaf)), right);
    if (leaf.freeSpace < needed && slot < leaf.count) {
      right.moveTail(0, leaf);
      leaf.moveTail(slot, right);
    }
    const siblings = [right];
    let home = leaf;
    if (leaf.freeSpace < needed) {
      if (right.freeSpace < needed) siblings.unshift(this.newDraft(0));
      home = siblings[0];
    }
    home.bytes.set(data, home.insertItem(home === leaf ? slot : 0, key, data.length));
    this.passFirstKeyUp(path, 0);
    this.addSiblings(path, 0, siblings);
  }

  /** Hangs blocks into the tree to the right of the path's block at `level`. */
  private addSiblings(path: Step[], level: number, siblings: DraftBlock[]): void {
    if (level + 1 === path.length) {
      const root = this.newDraft(level + 1);
      root.insertChild(0, path[level].block.key(0), path[level].block);
      path.push({ block: root, slot: 0 });
      this.top = root;
    }
    const { block: parent, slot } = path[level + 1];
    const right = parent.freeSpace < siblings.length * KeyPointer.size ? this.newDraft(level + 1) : undefined;
    if (right) parent.moveTail(slot + 1 === parent.count ? parent.count - 2 : parent.count >> 1, right);
    const [home, after] = right && slot >= parent.count ? [right, slot - parent.count] : [parent, slot];
    siblings.forEach((sibling, index) => home.insertChild(after + 1 + index, sibling.key(0), sibling));
    if (right) this.addSiblings(path, level + 1, [right]);
  }

  /** After a removal at `level`: drops an empty block, and merges a thin one with a neighbour. */
  private rebalance(path: Step[], level: number): void {
    const { block } = path[level];
    if (level + 1 === path.length) return this.shrinkRoot(block);
    const { block: parent, slot } = path[level + 1];
    if (block.count === 0) {
      parent.remove(slot);
      this.discard(block);
      return this.rebalance(path, level + 1);
    }
    this.passFirstKeyUp(path, level);
    if (!this.merging || usedBytes(block) > block.bytes.length / 4) return;
    const neighbour = [slot - 1, slot + 1].find(
      (other) => other >= 0 && other < parent.count && this.child(parent, other).freeSpace >= usedBytes(block),
    );
    if (neighbour === undefined) return;
    const left = Math.min(slot, neighbour);
    const emptied = this.draftChild(parent, left + 1);
    emptied.moveTail(0, this.draftChild(parent, left));
    parent.remove(left + 1);
    this.discard(emptied);
    this.rebalance(path, level + 1);
  }

  private shrinkRoot(root: DraftBlock): void {
    while (root.level > 0 && root.count <= 1) {
      this.discard(root);
      root = root.count === 1 ? this.draftChild(root, 0) : this.newDraft(0);
    }
    this.top = root;
  }
}

function usedBytes(block: TreeBlock): number {
  return block.bytes.length - HEADER_SIZE - block.freeSpace;
}

/** The first slot before which a leaf's items take up half of what they all do. */
function middleSlot(leaf: TreeBlock): number {
  let slot = 0;
  for (let left = usedBytes(leaf) / 2; left > 0; slot++) left -= ItemHeader.size + leaf.dataSize(slot);
  return slot;
}
