// The shape of all trees, from their nodes alone. A node that several trees share is read once.
import { DamageError, orDamage } from '../base/errors.js';
import type { U64 } from '../base/numbers.js';
import { TreeId } from '../format/key.js';
import { BlockFlag, type BlockPointer, type TreeBlock } from '../format/tree-block.js';
import { chunkTreePointer, type Forest, type Root, rootPointer, rootTreePointer } from '../tree/forest.js';
import { type BlockPlace, firstLiveSlot, placeOfChild } from '../tree/tree-walk.js';
import { BlockGraph, type BlockId, BlockMark } from './block-graph.js';

export interface TreeRoot {
  readonly id: U64;
  readonly pointer: BlockPointer;
  /** The root and chunk trees have none. */
  readonly root?: Root;
}

export interface MappedNode {
  readonly place: BlockPlace;
  /** The slots before this one have been dropped. */
  readonly firstSlot: number;
  readonly firstEdge: number;
  readonly childCount: number;
}

/** Consecutive leaves that every tree has either all or none of. It is plain data, for worker threads. */
export interface LeafRun {
  /** That of their parent, or of the leaf itself if it is a root. */
  readonly place: BlockPlace;
  readonly firstSlot: number;
  readonly leaves: readonly BlockId[];
}

/** Gives nothing for a block that is lost. */
export type NodeReader = (place: BlockPlace, block: BlockId) => TreeBlock | undefined;

/** The root and chunk trees, then all that the given root items name. */
export function treeRootsOf(forest: Forest, roots: Iterable<Root>): TreeRoot[] {
  const { superblock } = forest.volume;
  return [
    { id: TreeId.ROOT, pointer: rootTreePointer(superblock) },
    { id: TreeId.CHUNK, pointer: chunkTreePointer(superblock) },
    ...Array.from(roots, (found) => ({ id: found.key.objectid, pointer: rootPointer(found.item), root: found })),
  ];
}

/** The places of a run's leaves, in order. */
export function placesOfRun(forest: Forest, { place, firstSlot, leaves }: LeafRun): BlockPlace[] {
  if (place.pointer.level === 0) return [place];
  const node = forest.blocks.read(place.tree, place.pointer);
  return leaves.map((_, index) => placeOfChild(place, node, firstSlot + index));
}

export class TreeMap {
  readonly graph = new BlockGraph();
  /** By their root blocks. */
  readonly trees = new Map<BlockId, TreeRoot[]>();
  readonly nodes = new Map<BlockId, MappedNode>();
  private readonly rootLeaves = new Map<BlockId, BlockPlace>();

  constructor(
    forest: Forest,
    roots: readonly TreeRoot[],
    private readonly readNode: NodeReader,
  ) {
    for (const tree of roots) {
      const place = { tree: tree.id, pointer: tree.pointer };
      const top = orDamage(() => forest.blocks.read(tree.id, tree.pointer));
      const firstKey = top instanceof DamageError || top.count === 0 ? undefined : top.key(0);
      const known = this.graph.count;
      const block = this.graph.enter(tree.id, tree.pointer, firstKey);
      this.trees.set(block, [...(this.trees.get(block) ?? []), tree]);
      if (block < known) continue;
      if (tree.pointer.level === 0) this.rootLeaves.set(block, place);
      else this.mapNode(block, place, tree.root);
    }
  }

  children({ firstEdge, childCount }: MappedNode): BlockId[] {
    return Array.from({ length: childCount }, (_, index) => this.graph.childOfEdge(firstEdge + index));
  }

  /** Each leaf once. Those of a tree that shares none come in key order. */
  *runs(): Generator<LeafRun> {
    const isTaken = new Uint8Array(this.graph.count);
    for (const [block, place] of this.rootLeaves) {
      isTaken[block] = 1;
      yield { place, firstSlot: 0, leaves: [block] };
    }
    for (const node of this.nodes.values()) {
      if (node.place.pointer.level !== 1) continue;
      const children = this.children(node);
      for (let first = 0, end = 1; first < children.length; first = end++) {
        if (isTaken[children[first]]) continue;
        while (end < children.length && this.isInseparable(children[end - 1], children[end])) end++;
        const leaves = children.slice(first, end);
        for (const leaf of leaves) isTaken[leaf] = 1;
        yield { place: node.place, firstSlot: node.firstSlot + first, leaves };
      }
    }
  }

  /** For each block that has been read. */
  noteHeader(block: BlockId, owner: U64, flags: number): void {
    this.graph.setOwner(block, owner);
    if (flags & BlockFlag.RELOC) this.graph.mark(block, BlockMark.RELOCATED);
  }

  private isInseparable(first: BlockId, second: BlockId): boolean {
    return this.graph.alwaysFollows(first, second) && !this.trees.has(first) && !this.trees.has(second);
  }

  private mapNode(block: BlockId, place: BlockPlace, root: Root | undefined): void {
    const { graph } = this;
    const node = this.readNode(place, block);
    if (!node) return graph.mark(block, BlockMark.LOST);
    this.noteHeader(block, node.owner, node.flags);
    const firstSlot = firstLiveSlot(node, root?.item);
    const unread: [BlockId, number][] = [];
    let lastEdge = 0;
    for (let slot = firstSlot; slot < node.count; slot++) {
      const known = graph.count;
      const child = graph.enter(place.tree, node.childPointer(slot));
      lastEdge = graph.link(block, child);
      if (child === known && node.level > 1) unread.push([child, slot]);
    }
    const childCount = node.count - firstSlot;
    this.nodes.set(block, { place, firstSlot, firstEdge: lastEdge + 1 - childCount, childCount });
    for (const [child, slot] of unread) this.mapNode(child, placeOfChild(place, node, slot), root);
  }
}
