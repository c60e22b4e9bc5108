import { type Logical, readNumber, readU32, readU64, type U64, viewOf, writeU32, writeU64 } from '../base/numbers.js';
import { compareKeyAt, DiskKey, type Key } from './key.js';
import { logical, raw, struct, u32, u64, u8, uuid, wide } from './struct.js';

/** `btrfs_header` */
export const BlockHeader = struct('block header', {
  checksum: raw(32),
  fsid: uuid,
  address: logical,
  flags: u32,
  upperFlags: raw(3),
  backrefRevision: u8,
  chunkTreeUuid: uuid,
  generation: u64,
  owner: wide,
  count: u32,
  level: u8,
});

export const BlockFlag = { WRITTEN: 1, RELOC: 2 } as const;
export const MIXED_BACKREF_REVISION = 1;

/**
 * `btrfs_item`. A leaf has these after its header. The items' data is packed against the block's end, in reverse
 * order.
 */
export const ItemHeader = struct('item header', { key: DiskKey, offset: u32, size: u32 });
/** `btrfs_key_ptr`. A node has these after its header. */
export const KeyPointer = struct('key pointer', { key: DiskKey, address: logical, generation: u64 });

export const HEADER_SIZE = BlockHeader.size;
const ITEM_SIZE = ItemHeader.size;
const POINTER_SIZE = KeyPointer.size;
const KEY_SIZE = DiskKey.size;
const FIELD = BlockHeader.offsets;

export interface Item {
  readonly key: Key;
  readonly data: Buffer;
}

/** What a parent, a root item or the superblock says of a block. The block must agree. */
export interface BlockPointer {
  readonly address: Logical;
  /** Undefined where any will do. */
  readonly generation?: number;
  readonly level?: number;
  readonly firstKey?: Key;
}

export function maxItemSize(nodeSize: number): number {
  return nodeSize - HEADER_SIZE - ITEM_SIZE;
}

export function maxPointers(nodeSize: number): number {
  return Math.floor((nodeSize - HEADER_SIZE) / POINTER_SIZE);
}

/** A view of a leaf or node, which reads its fields in place. */
export class TreeBlock {
  readonly level: number;
  /** The size of one entry after the header. */
  readonly stride: number;

  /** `level` is for a block whose header may be wrong about it. */
  constructor(
    readonly bytes: Buffer,
    level = bytes[FIELD.level],
  ) {
    this.level = level;
    this.stride = this.level === 0 ? ITEM_SIZE : POINTER_SIZE;
  }

  get count(): number {
    return readU32(this.bytes, FIELD.count);
  }

  get address(): Logical {
    return readNumber(this.bytes, FIELD.address);
  }

  get generation(): number {
    return readNumber(this.bytes, FIELD.generation);
  }

  get owner(): U64 {
    return readU64(this.bytes, FIELD.owner);
  }

  get flags(): number {
    return readU32(this.bytes, FIELD.flags);
  }

  /** Where in `bytes` an entry, and so its key, starts. */
  entryAt(slot: number): number {
    return HEADER_SIZE + slot * this.stride;
  }

  key(slot: number): Key {
    return DiskKey.read(this.bytes, this.entryAt(slot));
  }

  objectid(slot: number): U64 {
    return readU64(this.bytes, this.entryAt(slot));
  }

  type(slot: number): number {
    return this.bytes[this.entryAt(slot) + 8];
  }

  offset(slot: number): U64 {
    return readU64(this.bytes, this.entryAt(slot) + 9);
  }

  compareKey(slot: number, other: Key): number {
    return compareKeyAt(this.bytes, this.entryAt(slot), other);
  }

  /** The last slot whose key is at most `target`, or -1. */
  slotAtOrBefore(target: Key): number {
    const { bytes, stride } = this;
    let low = 0;
    for (let high = this.count; low < high;) {
      const middle = (low + high) >>> 1;
      if (compareKeyAt(bytes, HEADER_SIZE + middle * stride, target) <= 0) low = middle + 1;
      else high = middle;
    }
    return low - 1;
  }

  slotOf(target: Key): number | undefined {
    const slot = this.slotAtOrBefore(target);
    return slot >= 0 && this.compareKey(slot, target) === 0 ? slot : undefined;
  }

  /** Where in `bytes` a leaf item's data starts. */
  dataAt(slot: number): number {
    return HEADER_SIZE + readU32(this.bytes, HEADER_SIZE + slot * ITEM_SIZE + KEY_SIZE);
  }

  dataSize(slot: number): number {
    return readU32(this.bytes, HEADER_SIZE + slot * ITEM_SIZE + KEY_SIZE + 4);
  }

  data(slot: number): Buffer {
    const at = this.dataAt(slot);
    return this.bytes.subarray(at, at + this.dataSize(slot));
  }

  item(slot: number): Item {
    return { key: this.key(slot), data: this.data(slot) };
  }

  items(): Item[] {
    return Array.from({ length: this.count }, (_, slot) => this.item(slot));
  }

  childAddress(slot: number): Logical {
    return readNumber(this.bytes, this.entryAt(slot) + KEY_SIZE);
  }

  childPointer(slot: number): Required<BlockPointer> {
    const generation = readNumber(this.bytes, this.entryAt(slot) + KEY_SIZE + 8);
    return { address: this.childAddress(slot), generation, level: this.level - 1, firstKey: this.key(slot) };
  }

  /** The bytes between the last entry and the items' data. */
  get freeSpace(): number {
    return this.dataStart(this.level === 0 ? this.count : 0) - this.entryAt(this.count);
  }

  /** Where the data of the first `count` items starts. */
  protected dataStart(count: number): number {
    return count === 0 ? this.bytes.length : this.dataAt(count - 1);
  }
}

/** A block that is being changed or built. The caller makes sure that what it adds fits. */
export class DraftBlock extends TreeBlock {
  /** In a node, by slot: the children that are drafts too. Their pointers are filled in when they get addresses. */
  readonly children: (DraftBlock | undefined)[] = [];

  static empty(nodeSize: number, level: number): DraftBlock {
    const bytes = Buffer.alloc(nodeSize);
    bytes[FIELD.level] = level;
    return new DraftBlock(bytes);
  }

  /** A copy that has no address yet. */
  static copyOf(block: TreeBlock): DraftBlock {
    const draft = new DraftBlock(Buffer.from(block.bytes));
    draft.setAddress(0);
    draft.bytes.fill(0, draft.entryAt(draft.count), draft.entryAt(draft.count) + draft.freeSpace);
    if (draft.level > 0) draft.children.length = draft.count;
    return draft;
  }

  /** A copy, because the next change moves a draft's data. */
  override data(slot: number): Buffer {
    return Buffer.from(super.data(slot));
  }

  setAddress(address: Logical): void {
    writeU64(this.bytes, FIELD.address, address);
  }

  setKey(slot: number, key: Key): void {
    DiskKey.write(this.bytes, this.entryAt(slot), key);
  }

  /** Makes room for an item and returns where in `bytes` its data, which is zeroed, starts. */
  insertItem(slot: number, key: Key, size: number): number {
    const end = this.dataStart(slot);
    if (slot < this.count) this.shiftData(slot, end, -size);
    this.openSlot(slot, key);
    writeU32(this.bytes, this.entryAt(slot) + KEY_SIZE, end - size - HEADER_SIZE);
    writeU32(this.bytes, this.entryAt(slot) + KEY_SIZE + 4, size);
    return end - size;
  }

  /** `insertItem` for a caller that fills a leaf in order, and keeps track of where the data starts. */
  appendItem(slot: number, key: Key, dataAt: number, size: number): void {
    const { bytes } = this;
    const at = HEADER_SIZE + slot * ITEM_SIZE;
    writeU32(bytes, FIELD.count, slot + 1);
    DiskKey.write(bytes, at, key);
    writeU32(bytes, at + KEY_SIZE, dataAt - HEADER_SIZE);
    writeU32(bytes, at + KEY_SIZE + 4, size);
  }

  insertChild(slot: number, key: Key, child: DraftBlock | { address: Logical; generation: number }): void {
    this.openSlot(slot, key);
    this.children.splice(slot, 0, child instanceof DraftBlock ? child : undefined);
    this.setChildPointer(slot, child.address, child.generation);
  }

  setChildPointer(slot: number, address: Logical, generation: number): void {
    writeU64(this.bytes, this.entryAt(slot) + KEY_SIZE, address);
    writeU64(this.bytes, this.entryAt(slot) + KEY_SIZE + 8, generation);
  }

  /** Removes the entries from slot `from` up to, but without, slot `to`. */
  remove(from: number, to = from + 1): void {
    const { count } = this;
    if (this.level === 0) this.shiftData(to, this.dataStart(to), this.dataStart(from) - this.dataStart(to));
    else this.children.splice(from, to - from);
    this.bytes.copyWithin(this.entryAt(from), this.entryAt(to), this.entryAt(count));
    this.bytes.fill(0, this.entryAt(count - (to - from)), this.entryAt(count));
    writeU32(this.bytes, FIELD.count, count - (to - from));
  }

  /** Moves the entries from slot `from` on to the end of `target`. */
  moveTail(from: number, target: DraftBlock): void {
    for (let slot = from; slot < this.count; slot++) {
      if (this.level > 0)
        target.insertChild(target.count, this.key(slot), this.children[slot] ?? this.childPointer(slot));
      else target.bytes.set(super.data(slot), target.insertItem(target.count, this.key(slot), this.dataSize(slot)));
    }
    this.remove(from, this.count);
  }

  private openSlot(slot: number, key: Key): void {
    const { count } = this;
    if (slot < count) this.bytes.copyWithin(this.entryAt(slot + 1), this.entryAt(slot), this.entryAt(count));
    writeU32(this.bytes, FIELD.count, count + 1);
    this.setKey(slot, key);
  }

  /** Moves the data of the items from `slot` on, which ends at `end`, and zeroes what it leaves. */
  private shiftData(slot: number, end: number, distance: number): void {
    const { bytes, count } = this;
    const start = this.dataStart(count);
    bytes.copyWithin(start + distance, start, end);
    if (distance < 0) bytes.fill(0, end + distance, end);
    else bytes.fill(0, start, start + distance);
    const view = viewOf(bytes);
    for (let at = this.entryAt(slot) + KEY_SIZE; slot < count; slot++, at += ITEM_SIZE) {
      view.setUint32(at, view.getUint32(at, true) + distance, true);
    }
  }
}

/** The most bytes that Linux puts into one item: it must be able to split it within a leaf. */
export function maxChecksumItemSize(nodeSize: number, checksumSize: number): number {
  return (Math.floor((maxItemSize(nodeSize) - ItemHeader.size) / checksumSize) - 1) * checksumSize;
}
