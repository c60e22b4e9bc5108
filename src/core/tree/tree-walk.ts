// The one descent through the blocks of a tree.
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import type { Key } from '../format/key.js';
import { isHalfDropped, type RootItem } from '../format/root-items.js';
import { type BlockPointer, DraftBlock, type TreeBlock } from '../format/tree-block.js';
import { type BlockReader, UnreadableBlockError } from './block-reader.js';

/** Where a block is in a tree: the first that was found to have it, if it is shared. */
export interface BlockPlace {
  readonly tree: U64;
  readonly pointer: BlockPointer;
  /** All its keys are before this one. */
  readonly end?: Key;
  readonly parent?: { readonly address: Logical; readonly slot: number };
}

/** A place with its block, if that was read. With `damage`, the block is what the visitor's policy made of it. */
export interface Visit extends BlockPlace {
  readonly block?: TreeBlock;
  readonly damage?: DamageError;
}

export interface Visitor {
  /** In place of `readBlockAt`. Without a block, all below the place is left out. */
  read?(place: BlockPlace): TreeBlock | undefined;
  /** Without a policy for damage the walk throws. It goes on below what this returns, or else beside it. */
  onDamage?(error: DamageError, place: BlockPlace): TreeBlock | undefined;
  /** The children to go to, if not all. It is asked after the node's own visit. */
  slots?(node: TreeBlock, place: BlockPlace): readonly number[] | undefined;
  /** Leaves out what Linux has freed of the tree that has this root item. */
  readonly rootItem?: RootItem;
}

export function placeOfChild({ tree, end }: BlockPlace, node: TreeBlock, slot: number): BlockPlace {
  const parent = { address: node.address, slot };
  return { tree, pointer: node.childPointer(slot), end: slot + 1 < node.count ? node.key(slot + 1) : end, parent };
}

/** Not by spreading the place: V8 keeps such objects, and their blocks with them, until a full collection. */
function visitOf({ tree, pointer, end, parent }: BlockPlace, block?: TreeBlock, damage?: DamageError): Visit {
  return { tree, pointer, end, parent, block, damage };
}

/** Its keys must end before the next block's, or a few blocks could be reached in billions of ways. */
export function readBlockAt(blocks: BlockReader, { tree, pointer, end }: BlockPlace, into?: Buffer): TreeBlock {
  const block = into ? blocks.readUncached(tree, pointer, into) : blocks.read(tree, pointer);
  if (!end || block.compareKey(block.count - 1, end) < 0) return block;
  throw new UnreadableBlockError(tree, pointer, ['its keys run into those of the next block']);
}

/** Linux frees a deleted tree from the left. It resumes at `drop_level`, with the first key from `drop_progress` on. */
export function firstLiveSlot(node: TreeBlock, item: RootItem | undefined): number {
  if (!item || !isHalfDropped(item) || node.level < item.dropLevel) return 0;
  const slot = node.slotAtOrBefore(item.dropProgress);
  if (slot < 0) return 0;
  return node.level === item.dropLevel && node.compareKey(slot, item.dropProgress) < 0 ? slot + 1 : slot;
}

/** Each order starts at a place, which may come with its block. */
export class TreeWalk {
  constructor(
    private readonly blocks: BlockReader,
    private readonly visitor: Visitor = {},
  ) {}

  *depthFirst(top: Visit): Generator<Visit> {
    const visit = this.open(top);
    yield visit;
    for (const child of this.below(visit)) yield* this.depthFirst(child);
  }

  *breadthFirst(top: Visit): Generator<Visit> {
    const queue: Iterable<Visit>[] = [[top]];
    for (const places of queue) {
      for (const place of places) {
        const visit = this.open(place);
        yield visit;
        if (visit.block?.level) queue.push(this.below(visit));
      }
    }
  }

  /** For a result that is made from those of the children, which are visited if and when `below` is called. */
  fold<T>(top: Visit, resultOf: (visit: Visit, below: () => T[]) => T): T {
    const visit = this.open(top);
    return resultOf(visit, () => Array.from(this.below(visit), (child) => this.fold(child, resultOf)));
  }

  private open(place: Visit): Visit {
    const { read = () => readBlockAt(this.blocks, place), onDamage } = this.visitor;
    const block = place.block ?? orDamage(() => read(place));
    if (!(block instanceof DamageError)) return visitOf(place, block);
    if (!onDamage) throw block;
    return visitOf(place, onDamage(block, place), block);
  }

  private *below(visit: Visit): Generator<Visit> {
    const { block: node } = visit;
    if (!node?.level) return;
    const first = firstLiveSlot(node, this.visitor.rootItem);
    const drafts = node instanceof DraftBlock ? node.children : [];
    for (const slot of this.visitor.slots?.(node, visit) ?? Array(node.count).keys())
      if (slot >= first) yield visitOf(placeOfChild(visit, node, slot), drafts[slot]);
  }
}
