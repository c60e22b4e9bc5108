import { viewOf } from '../../base/numbers.js';
import { ItemHeader, type TreeBlock, HEADER_SIZE } from '../tree-block.js';

const ENTRY_SIZE = ItemHeader.size;
const { offset: DATA_OFFSET, size: DATA_SIZE } = ItemHeader.offsets;
const HIGH_WORD = 2 ** 32;

/**
 * One item of a leaf, read in place. It is moved from item to item. A DataView read is one instruction, where one that
 * joins bytes is a dozen, and in the loop over all items that halves both the run and the compiler's work.
 */
export class ItemView {
  /** Where in `bytes` the key and the data start. */
  keyAt = 0;
  at = 0;
  size = 0;
  type = 0;
  private readonly view: DataView;

  /** The bytes of a leaf, or a buffer that holds one leaf after the other. */
  constructor(readonly bytes: Buffer) {
    this.view = viewOf(bytes);
  }

  static of(leaf: TreeBlock): ItemView {
    return new ItemView(leaf.bytes);
  }

  moveTo(slot: number): this {
    const keyAt = (this.keyAt = HEADER_SIZE + slot * ENTRY_SIZE);
    this.type = this.view.getUint8(keyAt + 8);
    this.at = HEADER_SIZE + this.view.getInt32(keyAt + DATA_OFFSET, true);
    this.size = this.view.getInt32(keyAt + DATA_SIZE, true);
    return this;
  }

  /** Like all 64-bit values here, it is rounded above 2^53. */
  get objectid(): number {
    return this.u64(this.keyAt - this.at);
  }

  get keyOffset(): number {
    return this.u64(this.keyAt + 9 - this.at);
  }

  u8(offset: number): number {
    return this.view.getUint8(this.at + offset);
  }

  u16(offset: number): number {
    return this.view.getUint16(this.at + offset, true);
  }

  u32(offset: number): number {
    return this.view.getUint32(this.at + offset, true);
  }

  u64(offset: number): number {
    return this.u32(offset + 4) * HIGH_WORD + this.u32(offset);
  }
}
