import { invariant } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import type { Key } from '../format/key.js';
import { DraftBlock, ItemHeader, KeyPointer } from '../format/tree-block.js';
import type { Tree } from './tree.js';

/** Gives a full block an address and writes it, so that it need not stay in memory. */
export type BlockSink = (block: DraftBlock) => { address: Logical; generation: number };

/** Fills a new, empty tree bottom-up from items in key order. Without a sink, the blocks stay drafts. */
export class BulkLoader {
  /** The block that is being filled, by level. */
  private readonly open: DraftBlock[] = [];

  constructor(
    private readonly tree: Tree,
    private readonly sink?: BlockSink,
  ) {
    const { root } = tree;
    invariant(root instanceof DraftBlock && root.count === 0, 'only a new tree is bulk-loaded');
    this.open.push(root);
  }

  /** The bytes of the leaf that the last `reserve` made room in. */
  get bytes(): Buffer {
    return this.open[0].bytes;
  }

  /** The largest item that the current leaf still has room for. */
  get room(): number {
    return this.open[0].freeSpace - ItemHeader.size;
  }

  add(key: Key, data: Uint8Array): void {
    const at = this.reserve(key, data.length);
    this.bytes.set(data, at);
  }

  /** Adds an item of zeros, and returns where in `bytes` to write its data. */
  reserve(key: Key, size: number): number {
    const last = this.open[0];
    invariant(last.count === 0 || last.compareKey(last.count - 1, key) < 0, 'items arrive in key order');
    if (this.room < size) this.startNext(0);
    invariant(this.room >= size, 'an item fits into a leaf');
    return this.open[0].insertItem(this.open[0].count, key, size);
  }

  /** Makes the items the tree's. Its root is a draft in any case. */
  finish(): void {
    for (let level = 0; level + 1 < this.open.length; level++) this.handUp(level);
    this.tree.setRoot(this.open[this.open.length - 1]);
  }

  private startNext(level: number): void {
    if (level < this.open.length) this.handUp(level);
    this.open[level] = DraftBlock.empty(this.bytes.length, level);
    this.tree.growth++;
  }

  private handUp(level: number): void {
    const block = this.open[level];
    if (level + 1 === this.open.length || this.open[level + 1].freeSpace < KeyPointer.size) this.startNext(level + 1);
    const parent = this.open[level + 1];
    parent.insertChild(parent.count, block.key(0), this.sink?.(block) ?? block);
  }
}
