import type { DamageError } from '../base/errors.js';
import { MAX_U64, type U64 } from '../base/numbers.js';
import { compareKeys, key, type Key, MAX_KEY, MIN_KEY } from '../format/key.js';
import { type BlockPointer, DraftBlock, type Item, TreeBlock } from '../format/tree-block.js';
import type { BlockReader } from './block-reader.js';
import { type BlockSource, Cursor } from './cursor.js';
import { readBlockAt, TreeWalk } from './tree-walk.js';

/** Searches one b-tree, whose blocks may be on disk or drafts. */
export class TreeReader implements BlockSource {
  /** Goes up with each change, so that an iteration knows when to search again. */
  version = 0;

  constructor(
    readonly id: U64,
    readonly blocks: BlockReader,
    /** The root block, or its pointer until it is first needed. */
    protected top: TreeBlock | BlockPointer,
    private readonly leafBytes?: Buffer,
  ) {}

  get root(): TreeBlock {
    if (!(this.top instanceof TreeBlock)) this.top = this.blocks.read(this.id, this.top);
    return this.top as TreeBlock;
  }

  /** The tree as it is now, for one pass over many leaves. They all share a buffer: each is good until the next. */
  forOnePass(): TreeReader {
    return new TreeReader(this.id, this.blocks, this.top, Buffer.allocUnsafeSlow(this.blocks.volume.nodeSize));
  }

  /** All keys below `node` must be less than `limit`. */
  child(node: TreeBlock, slot: number, limit?: Key): TreeBlock {
    const draft = node instanceof DraftBlock ? node.children[slot] : undefined;
    if (draft) return draft;
    const pointer = node.childPointer(slot);
    const end = slot + 1 < node.count ? node.key(slot + 1) : limit;
    return readBlockAt(this.blocks, { tree: this.id, pointer, end }, pointer.level === 0 ? this.leafBytes : undefined);
  }

  /** The leaf, or the node of the given level, under which `target` is or would be. */
  blockAt(target: Key, level = 0): TreeBlock {
    let block = this.root;
    while (block.level > level) block = this.child(block, Math.max(block.slotAtOrBefore(target), 0));
    return block;
  }

  get(target: Key): Buffer | undefined {
    const leaf = this.blockAt(target);
    const slot = leaf.slotOf(target);
    return slot === undefined ? undefined : leaf.data(slot);
  }

  /** The first item from `from` up to and including `to`. */
  first(from: Key, to: Key = MAX_KEY): Item | undefined {
    for (const item of this.items(from, to)) return item;
    return undefined;
  }

  /** The last item from `from` up to and including `to`. */
  last(from: Key, to: Key = MAX_KEY): Item | undefined {
    const cursor = new Cursor(this);
    if (!cursor.seekAtOrBefore(to) || cursor.leaf.compareKey(cursor.slot, from) < 0) return undefined;
    return cursor.leaf.item(cursor.slot);
  }

  /**
   * The items from `from` up to and including `to`. The tree may be changed meanwhile. No leaf outside the range is
   * read, so damage next to it does no harm; `onDamage` passes over damage inside it.
   */
  *items(from: Key = MIN_KEY, to: Key = MAX_KEY, onDamage?: (error: DamageError) => void): Generator<Item> {
    const cursor = new Cursor(this, onDamage);
    cursor.search(from);
    if (cursor.slot >= 0 && cursor.leaf.compareKey(cursor.slot, from) === 0) cursor.slot--;
    for (;;) {
      if (cursor.slot + 1 >= cursor.leaf.count && compareKeys(cursor.nextLeafKey ?? to, to) > 0) return;
      if (!cursor.next() || cursor.leaf.compareKey(cursor.slot, to) > 0) return;
      const { version } = this;
      const item = cursor.leaf.item(cursor.slot);
      yield item;
      if (version !== this.version) cursor.search(item.key);
    }
  }

  itemsOfType(objectid: U64, type: number, onDamage?: (error: DamageError) => void): Generator<Item> {
    return this.items(key(objectid, type), key(objectid, type, MAX_U64), onDamage);
  }

  /** Every block, parents first. What is below a block for which `descend` says no is left out. */
  *walk(descend: (node: TreeBlock) => boolean = () => true): Generator<TreeBlock> {
    const walk = new TreeWalk(this.blocks, { slots: (node) => (descend(node) ? undefined : []) });
    for (const { block } of walk.depthFirst({ tree: this.id, pointer: this.root, block: this.root }))
      if (block) yield block;
  }
}
