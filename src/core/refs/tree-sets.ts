import { getOrMake } from '../base/maps.js';
import { ascending, type U64 } from '../base/numbers.js';
import type { BlockId } from './block-graph.js';
import type { TreeMap } from './tree-map.js';

/** A set of trees. The same parents give the same object, so that sums can be kept by it. */
export interface TreeSet {
  readonly serial: number;
  readonly ids: ReadonlySet<U64>;
}

/** Which trees reach each block. Worked out on demand, and once for all blocks that have like parents. */
export class TreeSets {
  private readonly sets: TreeSet[] = [];
  /** By block, the serial of its set plus one. */
  private readonly known: Int32Array;
  /** By tree, whether it reaches the nodes that were asked about. */
  private readonly reached = new Map<U64, Map<BlockId, boolean>>();
  private readonly unions = new Map<string, TreeSet>();

  constructor(private readonly map: TreeMap) {
    this.known = new Int32Array(map.graph.count);
  }

  of(block: BlockId): TreeSet {
    if (this.known[block] === 0) {
      const parts = this.map.graph.parents(block).map((parent) => this.of(parent));
      const rooted = this.map.trees.get(block);
      if (rooted) parts.push(this.create(rooted.map(({ id }) => id)));
      this.known[block] = this.union(parts).serial + 1;
    }
    return this.sets[this.known[block] - 1];
  }

  ofAll(blocks: readonly BlockId[]): TreeSet {
    return this.union(blocks.map((block) => this.of(block)));
  }

  /** As `of(block).ids.has(tree)`, but it makes no sets, which with thousands of snapshots are large. */
  reaches(tree: U64, block: BlockId): boolean {
    if (this.map.trees.get(block)?.some(({ id }) => id === tree)) return true;
    const nodes = getOrMake(this.reached, tree, () => new Map());
    // The oldest pointer is the likeliest.
    for (const parent of this.map.graph.parents(block).reverse()) {
      if (!nodes.has(parent)) nodes.set(parent, this.reaches(tree, parent));
      if (nodes.get(parent)) return true;
    }
    return false;
  }

  private union(parts: readonly TreeSet[]): TreeSet {
    if (parts.length > 0 && parts.every((part) => part === parts[0])) return parts[0];
    const distinct = [...new Set(parts)].sort((left, right) => left.serial - right.serial);
    const name = distinct.map(({ serial }) => serial).join();
    return getOrMake(this.unions, name, () => this.create(distinct.flatMap(({ ids }) => [...ids])));
  }

  private create(ids: U64[]): TreeSet {
    const set = { serial: this.sets.length, ids: new Set(ids.sort(ascending)) };
    this.sets.push(set);
    return set;
  }
}
