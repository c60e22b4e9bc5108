// Builds the nodes over blocks that exist: a node holds nothing that its children do not tell.
import { type BlockPointer, DraftBlock, maxPointers } from '../format/tree-block.js';
import type { TreeReader } from './tree-reader.js';

export type Subtree = DraftBlock | Required<BlockPointer>;

/** Subtrees of up to `level`, in key order, as subtrees of just that level. */
export function stackUpTo(subtrees: readonly Subtree[], level: number, nodeSize: number): Subtree[] {
  const stacked: Subtree[] = [];
  for (let first = 0, next; first < subtrees.length; first = next) {
    next = first + 1;
    if (subtrees[first].level === level) {
      stacked.push(subtrees[first]);
      continue;
    }
    while (next < subtrees.length && subtrees[next].level < level) next++;
    let node: DraftBlock | undefined;
    for (const child of stackUpTo(subtrees.slice(first, next), level - 1, nodeSize)) {
      if (!node || node.count === maxPointers(nodeSize)) stacked.push((node = DraftBlock.empty(nodeSize, level)));
      node.insertChild(node.count, child instanceof DraftBlock ? child.key(0) : child.firstKey, child);
    }
  }
  return stacked;
}

/** A draft, since a root belongs to one tree alone. Nothing if there are no subtrees. */
export function rootOver(subtrees: readonly Subtree[], { id, blocks }: TreeReader): DraftBlock | undefined {
  let level = subtrees.reduce((most, subtree) => Math.max(most, subtree.level), 0);
  while (subtrees.length > 1) subtrees = stackUpTo(subtrees, ++level, blocks.volume.nodeSize);
  const root = subtrees.at(0);
  return !root || root instanceof DraftBlock ? root : DraftBlock.copyOf(blocks.read(id, root));
}
