import { DamageError, REPAIR_HINT } from '../base/errors.js';
import { type Logical, MAX_U64, safeNumber, u64, type U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import {
  DataRefBody,
  decodeExtentItem,
  decodeKeyedReference,
  encodeExtentItem,
  encodeReferenceBody,
  ExtentFlag,
  type ExtentItem,
  ExtentItemHead,
  extentItemSize,
  extentLength,
  isSameReference,
  type Reference,
  referenceKey,
} from '../format/extent-items.js';
import { Incompat } from '../format/features.js';
import { ItemType, key, type Key, MIN_KEY, TreeId } from '../format/key.js';
import { struct, u8 } from '../format/struct.js';
import { HEADER_SIZE, ItemHeader } from '../format/tree-block.js';
import { BulkLoader } from '../tree/bulk-loader.js';
import { Cursor } from '../tree/cursor.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import type { Volume } from '../volume/volume.js';
import { DATA_LEVEL, type Extent } from './pointers.js';

export interface ExtentRecord {
  readonly key: Key;
  readonly item: ExtentItem;
}

export function isExtentItemType(type: number): boolean {
  return type === ItemType.EXTENT_ITEM || type === ItemType.METADATA_ITEM;
}

/** Linux keeps an extent item below this size, and makes further references items of their own. */
function maxExtentItemSize(nodeSize: number): number {
  return ((nodeSize - HEADER_SIZE) >> 4) - ItemHeader.size;
}

/** The usual record: that of an extent with one reference. */
const SoleRecord = struct('extent item', { head: ExtentItemHead, type: u8, ref: DataRefBody });

export interface SoleData {
  readonly address: Logical;
  readonly length: number;
  readonly ref: Reference;
}

interface NewExtent {
  readonly generation: number;
  /** Only for data. */
  readonly quotaOwner?: U64;
  /** Only for a tree block. Linux does not keep the key up to date, so any will do. */
  readonly firstKey?: Key;
  readonly isFullBackref?: boolean;
}

/** With no references yet. */
export function newExtentRecord(volume: Volume, { address, length, level }: Extent, facts: NewExtent): ExtentRecord {
  const { generation, quotaOwner, firstKey = MIN_KEY, isFullBackref } = facts;
  const item = {
    refs: 0,
    generation,
    flags: ExtentFlag.TREE_BLOCK | (isFullBackref ? ExtentFlag.FULL_BACKREF : 0),
    inline: [],
  };
  const plainKey = key(address, ItemType.EXTENT_ITEM, length);
  if (level === DATA_LEVEL) return { key: plainKey, item: { ...item, flags: ExtentFlag.DATA, quotaOwner } };
  if (volume.has(Incompat.SKINNY_METADATA)) return { key: key(address, ItemType.METADATA_ITEM, level), item };
  return { key: plainKey, item: { ...item, blockInfo: { firstKey, level } } };
}

/** Which extents are in use, and who points at them. */
export class ExtentTree {
  private readonly tree: Tree;
  private readonly nodeSize: number;

  constructor(forest: Forest) {
    this.tree = forest.tree(TreeId.EXTENT);
    this.nodeSize = forest.volume.nodeSize;
  }

  find(address: Logical): ExtentRecord | undefined {
    const found = this.tree.first(key(address, ItemType.EXTENT_ITEM), key(address, ItemType.METADATA_ITEM, MAX_U64));
    return found && { key: found.key, item: decodeExtentItem(found.key.type, found.data) };
  }

  /** The extents that overlap a range, whole and in order. */
  *ranges(start: Logical, end: Logical): Generator<Range> {
    const cursor = new Cursor(this.tree);
    let found = cursor.seekAtOrBefore(key(start, ItemType.METADATA_ITEM, MAX_U64));
    while (found && !isExtentItemType(cursor.leaf.type(cursor.slot))) found = cursor.previous();
    for (
      found ||= cursor.seek(key(start, 0));
      found && cursor.leaf.objectid(cursor.slot) < end;
      found = cursor.next()
    ) {
      if (!isExtentItemType(cursor.leaf.type(cursor.slot))) continue;
      const extentKey = cursor.leaf.key(cursor.slot);
      const address = safeNumber(extentKey.objectid);
      const range = { start: address, end: address + extentLength(extentKey, this.nodeSize) };
      if (range.end > start) yield range;
    }
  }

  /** Those inside the item, and those that follow it. */
  references({ key: { objectid }, item }: ExtentRecord): Reference[] {
    const keyed = this.tree.items(
      key(objectid, ItemType.TREE_BLOCK_REF),
      key(objectid, ItemType.SHARED_DATA_REF, MAX_U64),
    );
    return [...item.inline, ...Array.from(keyed, (found) => decodeKeyedReference(found.key, found.data))];
  }

  /** Adds the counts, which may be negative, and stores the record; or deletes it if no reference is left. */
  update(record: ExtentRecord, changes: readonly Reference[]): void {
    for (const change of changes) if (change.count < 0) this.changeReference(record, change);
    for (const change of changes) if (change.count > 0) this.changeReference(record, change);
    if (record.item.refs > 0) this.tree.put(record.key, encodeExtentItem(record.item));
    else this.tree.delete(record.key);
  }

  /** The items of an extent go to another address as they are. */
  move(from: Logical, to: Logical): void {
    const [first, last] = [key(from, ItemType.EXTENT_ITEM), key(from, ItemType.SHARED_DATA_REF, MAX_U64)];
    for (const item of [...this.tree.items(first, last)]) this.tree.put({ ...item.key, objectid: to }, item.data);
    this.tree.deleteRange(first, last);
  }

  /** Fills the empty tree, in far less time and memory than `update` takes. */
  loadData(
    extents: Iterable<SoleData>,
    generation: number,
    onLoaded: (address: Logical, length: number) => void,
  ): void {
    const loader = new BulkLoader(this.tree);
    const head = { refs: 1, generation, flags: ExtentFlag.DATA };
    for (const { address, length, ref } of extents) {
      const { type, owner: root, inode, offset, count } = ref;
      const at = loader.reserve(key(address, ItemType.EXTENT_ITEM, length), SoleRecord.size);
      SoleRecord.write(loader.bytes, at, { head, type, ref: { root, inode, offset, count } });
      onLoaded(address, length);
    }
    loader.finish();
  }

  private changeReference({ key: extentKey, item }: ExtentRecord, change: Reference): void {
    const address = safeNumber(extentKey.objectid);
    const hasKeyed = item.refs > item.inline.reduce((sum, { count }) => sum + count, 0);
    const inline = item.inline.find((ref) => isSameReference(ref, change));
    const keyed = !inline && hasKeyed ? this.findKeyed(address, change) : undefined;
    const count = ((inline ?? keyed)?.count ?? 0) + change.count;
    if (count < 0) throw new DamageError(`the extent tree lacks a reference to the extent at ${address}`, REPAIR_HINT);
    item.refs += change.count;
    const changed = { ...change, count };
    if (!keyed) {
      item.inline = item.inline.filter((ref) => ref !== inline);
      if (count === 0) return;
      item.inline.push(changed);
      if (inline || extentItemSize(item) < maxExtentItemSize(this.nodeSize)) return;
      item.inline.pop();
    }
    const place = (keyed ?? this.findKeyed(address, change)).key;
    if (count === 0) this.tree.delete(place);
    else this.tree.put(place, encodeReferenceBody(changed));
  }

  /** The key that a reference has, or with a count of zero the one that it would get. */
  private findKeyed(address: Logical, wanted: Reference): { key: Key; count: number } {
    for (
      let place = referenceKey(address, wanted);
      ;
      place = key(address, place.type, u64(BigInt(place.offset) + 1n))
    ) {
      const data = this.tree.get(place);
      if (!data) return { key: place, count: 0 };
      const found = decodeKeyedReference(place, data);
      if (isSameReference(found, wanted)) return { key: place, count: found.count };
    }
  }
}
