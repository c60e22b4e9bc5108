import { DamageError, orDamage } from '../base/errors.js';
import { type Logical, MAX_U64, safeNumber, type U64 } from '../base/numbers.js';
import { ExtentFlag, type Reference } from '../format/extent-items.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { isHalfDropped } from '../format/root-items.js';
import type { TreeBlock } from '../format/tree-block.js';
import { Cursor } from '../tree/cursor.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import { ExtentTree } from './extent-tree.js';
import { dataAddress, dataOrigin } from './pointers.js';

/** Follows references from an extent up to the trees that reach it. The file trees must hold no drafts. */
export class Backrefs {
  private readonly extents: ExtentTree;
  private readonly treesByBlock = new Map<Logical, ReadonlySet<U64>>();

  constructor(private readonly forest: Forest) {
    this.extents = new ExtentTree(forest);
  }

  /** The ids of all trees from whose roots the extent that starts at `address` can be reached. */
  treesOf(address: Logical): ReadonlySet<U64> {
    const known = this.treesByBlock.get(address);
    if (known) return known;
    const trees = new Set<U64>();
    const record = this.extents.find(address);
    if (!record) return trees;
    // Entered before the search, so that references which form a cycle end.
    if (record.item.flags & ExtentFlag.TREE_BLOCK) this.treesByBlock.set(address, trees);
    for (const ref of this.extents.references(record)) {
      if (ref.type === ItemType.TREE_BLOCK_REF && this.liveTree(ref.owner)?.root.address === address)
        trees.add(ref.owner);
      else for (const parent of this.parentsBy(address, ref)) for (const id of this.treesOf(parent)) trees.add(id);
    }
    return trees;
  }

  /** The addresses of the blocks that point at an extent. */
  parentsOf(address: Logical): Logical[] {
    const record = this.extents.find(address);
    return record ? [...new Set(this.extents.references(record).flatMap((ref) => this.parentsBy(address, ref)))] : [];
  }

  private parentsBy(address: Logical, ref: Reference): Logical[] {
    if (ref.type === ItemType.SHARED_BLOCK_REF || ref.type === ItemType.SHARED_DATA_REF) return [safeNumber(ref.owner)];
    const tree = this.liveTree(ref.owner);
    if (!tree) return [];
    if (ref.type === ItemType.EXTENT_DATA_REF) return this.leavesWith(tree, address, ref).map((leaf) => leaf.address);
    const block = this.forest.blocks.read(ref.owner, { address });
    return block.level < tree.root.level ? [tree.blockAt(block.key(0), block.level + 1).address] : [];
  }

  private leavesWith(tree: Tree, address: Logical, { inode, offset, count }: Reference): TreeBlock[] {
    const leaves: TreeBlock[] = [];
    const cursor = new Cursor(tree);
    const last = key(inode, ItemType.EXTENT_DATA, MAX_U64);
    const hasWrapped = typeof offset === 'bigint';
    let found = cursor.seek(key(inode, ItemType.EXTENT_DATA, hasWrapped ? 0 : offset));
    for (; found && leaves.length < count && cursor.leaf.compareKey(cursor.slot, last) <= 0; found = cursor.next()) {
      const { leaf, slot } = cursor;
      if (dataAddress(leaf, slot) !== address || dataOrigin(leaf, slot) !== offset) continue;
      // The pointers of other leaves are counted in the names of those leaves, or of their owners.
      const isFullBackref = (this.extents.find(leaf.address)?.item.flags ?? 0) & ExtentFlag.FULL_BACKREF;
      if (leaf.owner === tree.id && !isFullBackref) leaves.push(leaf);
    }
    return leaves;
  }

  /** Not a relocation tree, which cannot be told by its id, nor one that is half dropped. */
  private liveTree(id: U64): Tree | undefined {
    if (id === TreeId.RELOC) return undefined;
    const root = orDamage(() => this.forest.findRoot(id));
    return root && !(root instanceof DamageError) && isHalfDropped(root.item) ? undefined : this.forest.findTree(id);
  }
}
