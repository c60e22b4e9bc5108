import { invariant } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { compareKeys, type Key } from '../format/key.js';
import { DraftBlock, HEADER_SIZE, ItemHeader, KeyPointer } from '../format/tree-block.js';
import type { Tree } from './tree.js';

/** Gives a full block an address and writes it. Its bytes are then used again. */
export type BlockSink = (block: DraftBlock) => { address: Logical; generation: number };

const ITEM_SIZE = ItemHeader.size;

/** Fills a new, empty tree bottom-up from items in key order. Without a sink, the blocks stay drafts. */
export class BulkLoader {
  /** The bytes of the leaf that the last `reserve` made room in. */
  bytes: Buffer;
  /** The block that is being filled, by level. */
  private readonly open: DraftBlock[] = [];
  private itemCount = 0;
  private dataStart: number;
  private lastKey: Key | undefined;

  constructor(
    private readonly tree: Tree,
    private readonly sink?: BlockSink,
  ) {
    const { root } = tree;
    invariant(root instanceof DraftBlock && root.count === 0, 'only a new tree is bulk-loaded');
    this.open.push(root);
    this.bytes = root.bytes;
    this.dataStart = root.bytes.length;
  }

  /** The largest item that the current leaf still has room for. */
  get room(): number {
    return this.dataStart - HEADER_SIZE - (this.itemCount + 1) * ITEM_SIZE;
  }

  add(key: Key, data: Uint8Array): void {
    const at = this.reserve(key, data.length);
    this.bytes.set(data, at);
  }

  /** Adds an item of zeros, and returns where in `bytes` to write its data. */
  reserve(key: Key, size: number): number {
    invariant(!this.lastKey || compareKeys(this.lastKey, key) < 0, 'items arrive in key order');
    this.lastKey = key;
    if (this.room < size) this.startLeaf(size);
    this.open[0].appendItem(this.itemCount++, key, (this.dataStart -= size), size);
    return this.dataStart;
  }

  /** Makes the items the tree's. Its root is a draft in any case. */
  finish(): void {
    for (let level = 0; level + 1 < this.open.length; level++) this.handUp(level);
    this.tree.setRoot(this.open[this.open.length - 1]);
  }

  private startLeaf(firstSize: number): void {
    this.startNext(0);
    this.bytes = this.open[0].bytes;
    this.itemCount = 0;
    this.dataStart = this.bytes.length;
    invariant(this.room >= firstSize, 'an item fits into a leaf');
  }

  private startNext(level: number): void {
    if (level < this.open.length) this.handUp(level);
    this.open[level] =
      level === 0 && this.sink ? new DraftBlock(this.bytes.fill(0)) : DraftBlock.empty(this.bytes.length, level);
    this.tree.growth++;
  }

  private handUp(level: number): void {
    const block = this.open[level];
    if (level + 1 === this.open.length || this.open[level + 1].freeSpace < KeyPointer.size) this.startNext(level + 1);
    const parent = this.open[level + 1];
    parent.insertChild(parent.count, block.key(0), this.sink?.(block) ?? block);
  }
}
