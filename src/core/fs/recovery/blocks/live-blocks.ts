import type { Logical, U64 } from '../../../base/numbers.js';
import { ItemType } from '../../../format/key.js';
import { MAX_LEVEL } from '../../../format/superblock.js';
import type { BlockPointer } from '../../../format/tree-block.js';
import type { BlockIndex } from '../../../recovery/scan/block-index.js';
import { DATA_LEVEL } from '../../../refs/pointers.js';
import type { OldExtent, OldExtents } from '../old-extents.js';

/** Which trees have which blocks, as far as the old extent tree tells. */
export class LiveBlocks {
  /** Of the nodes that were asked about. */
  private readonly treesByNode = new Map<Logical, ReadonlySet<U64>>();
  private census: { missing: OldExtent[]; roots: Map<U64, OldExtent | undefined> } | undefined;

  constructor(
    private readonly extents: OldExtents,
    private readonly index: BlockIndex,
  ) {}

  /** A snapshot is among them only where it has a node of its own on the way. */
  treesOf({ address, generation }: BlockPointer): ReadonlySet<U64> {
    const extent = this.extents.at(address);
    return extent && extent.generation === generation ? this.treesAbove(extent) : new Set();
  }

  /** Whether the scan has every block of a level and up to a generation that any of the trees has. */
  hasAll(trees: readonly U64[], level: number, generation: number): boolean {
    const isWanted = (extent: OldExtent): boolean =>
      extent.level === level && extent.generation <= generation && trees.some((id) => this.treesAbove(extent).has(id));
    return this.extents.isWhole && !this.takeCensus().missing.some(isWanted);
  }

  /** The highest block that a tree has, if it has only one so high. */
  rootOf(tree: U64): BlockPointer | undefined {
    const root = this.extents.isWhole ? this.takeCensus().roots.get(tree) : undefined;
    return root && { address: root.address, generation: root.generation, level: root.level };
  }

  isGone(tree: U64): boolean {
    return this.extents.isWhole && !this.takeCensus().roots.has(tree);
  }

  private treesAbove({ address, level, stored }: OldExtent): ReadonlySet<U64> {
    const known = this.treesByNode.get(address);
    if (known) return known;
    const trees = new Set<U64>();
    for (const { type, owner } of stored.refs) {
      if (type === ItemType.TREE_BLOCK_REF) trees.add(owner);
      const parent = type === ItemType.SHARED_BLOCK_REF ? this.extents.at(Number(owner)) : undefined;
      if (parent?.level === level + 1 && level < MAX_LEVEL) for (const tree of this.treesAbove(parent)) trees.add(tree);
    }
    if (level > 0) this.treesByNode.set(address, trees);
    return trees;
  }

  private takeCensus(): NonNullable<LiveBlocks['census']> {
    if (this.census) return this.census;
    const census: LiveBlocks['census'] = { missing: [], roots: new Map() };
    const heights = new Map<U64, number>();
    for (const extent of this.extents.within({ start: 0, end: Infinity })) {
      if (extent.level === DATA_LEVEL) continue;
      if (!this.index.find(extent)) census.missing.push(extent);
      for (const { type, owner } of extent.stored.refs) {
        const height = heights.get(owner) ?? -1;
        if (type !== ItemType.TREE_BLOCK_REF || extent.level < height) continue;
        census.roots.set(owner, extent.level > height ? extent : undefined);
        heights.set(owner, extent.level);
      }
    }
    return (this.census = census);
  }
}
