import { DamageError, orDamage } from '../base/errors.js';
import type { Key } from '../format/key.js';
import { DraftBlock, HEADER_SIZE, type TreeBlock } from '../format/tree-block.js';

/** What a cursor needs of a tree. */
export interface BlockSource {
  readonly root: TreeBlock;
  child(node: TreeBlock, slot: number, limit?: Key): TreeBlock;
}

const EMPTY_LEAF = DraftBlock.empty(HEADER_SIZE, 0);

/** A position among a tree's items. Each move says whether it ended on an item. A change to the tree voids it. */
export class Cursor {
  leaf: TreeBlock = EMPTY_LEAF;
  slot = 0;
  private readonly path: { node: TreeBlock; slot: number }[] = [];

  /** With `onDamage`, a block that cannot be read is reported and passed over as if it were empty. */
  constructor(
    private readonly tree: BlockSource,
    private readonly onDamage?: (error: DamageError) => void,
  ) {}

  /** To the first item whose key is at least `key`. */
  seek(key: Key): boolean {
    this.search(key);
    return (this.slot >= 0 && this.leaf.compareKey(this.slot, key) === 0) || this.next();
  }

  /** To the last item whose key is at most `key`. */
  seekAtOrBefore(key: Key): boolean {
    this.search(key);
    return this.slot >= 0 || this.previous();
  }

  next(): boolean {
    return ++this.slot < this.leaf.count || this.nextLeaf();
  }

  previous(): boolean {
    return --this.slot >= 0 || this.step(-1);
  }

  /** To the first item of the next leaf. */
  nextLeaf(): boolean {
    return this.step(1);
  }

  /** What the parents say that the next leaf starts with. It is not read. */
  get nextLeafKey(): Key | undefined {
    const step = this.path.findLast(({ node, slot }) => slot + 1 < node.count);
    return step?.node.key(step.slot + 1);
  }

  /** Goes to the one leaf that could hold `key`. The slot is -1 if all its keys are greater. */
  search(key: Key): void {
    this.path.length = 0;
    this.descend(
      this.orEmpty(() => this.tree.root),
      (block) => block.slotAtOrBefore(key),
    );
  }

  private step(direction: 1 | -1): boolean {
    const { path } = this;
    for (let step = path.at(-1); step; step = path.at(-1)) {
      const { node } = step;
      const slot = (step.slot += direction);
      if (slot < 0 || slot >= node.count) {
        path.pop();
        continue;
      }
      this.descend(
        this.orEmpty(() => this.child(node, slot)),
        (block) => (direction > 0 ? 0 : block.count - 1),
      );
      if (this.leaf.count > 0) return true;
    }
    return false;
  }

  private descend(block: TreeBlock, pick: (block: TreeBlock) => number): void {
    while (block.level > 0) {
      const step = { node: block, slot: Math.max(pick(block), 0) };
      this.path.push(step);
      block = this.orEmpty(() => this.child(step.node, step.slot));
    }
    this.leaf = block;
    this.slot = pick(block);
  }

  /** `node` and `slot` are the end of the path. */
  private child(node: TreeBlock, slot: number): TreeBlock {
    return this.tree.child(node, slot, slot + 1 < node.count ? undefined : this.nextLeafKey);
  }

  private orEmpty(read: () => TreeBlock): TreeBlock {
    if (!this.onDamage) return read();
    const block = orDamage(read);
    if (!(block instanceof DamageError)) return block;
    this.onDamage(block);
    return EMPTY_LEAF;
  }
}
