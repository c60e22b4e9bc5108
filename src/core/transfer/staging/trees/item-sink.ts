import type { Key } from '../../../format/key.js';
import { ItemHeader, maxItemSize, maxPointers } from '../../../format/tree-block.js';
import type { BulkLoader } from '../../../tree/bulk-loader.js';

/** Takes the items of a tree in key order. */
export type ItemSink = Pick<BulkLoader, 'bytes' | 'room' | 'add' | 'reserve'>;

/** What `reserve` returns if the item is only counted, and its data need not be made. */
export const ONLY_COUNTED = -1;

/** The nodes above so many leaves, and the leaves themselves. */
export function blocksForLeaves(leaves: number, nodeSize: number): number {
  return leaves <= 1 ? 1 : leaves + blocksForLeaves(Math.ceil(leaves / maxPointers(nodeSize)), nodeSize);
}

/** Counts the blocks that a bulk loader would fill, and keeps nothing. */
export class BlockCounter implements ItemSink {
  readonly bytes: Buffer;
  room: number;
  private leaves = 1;

  constructor(private readonly nodeSize: number) {
    this.bytes = Buffer.allocUnsafe(nodeSize);
    this.room = maxItemSize(nodeSize);
  }

  get blocks(): number {
    return blocksForLeaves(this.leaves, this.nodeSize);
  }

  add(key: Key, data: Uint8Array): void {
    this.reserve(key, data.length);
  }

  reserve(_: Key, size: number): number {
    if (this.room < size) {
      this.leaves++;
      this.room = maxItemSize(this.nodeSize);
    }
    this.room -= ItemHeader.size + size;
    return ONLY_COUNTED;
  }
}
