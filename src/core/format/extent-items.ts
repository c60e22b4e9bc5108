import { DamageError } from '../base/errors.js';
import { ascending, type Logical, readU32, readU64, safeNumber, type U64 } from '../base/numbers.js';
import { dataRefHash } from './key-hash.js';
import { DiskKey, ItemType, key, type Key } from './key.js';
import { struct, u32, u64, u8, wide } from './struct.js';

export const ExtentFlag = { DATA: 1 << 0, TREE_BLOCK: 1 << 1, FULL_BACKREF: 1 << 8 } as const;

/** `btrfs_extent_item` */
export const ExtentItemHead = struct('extent item', { refs: u64, generation: u64, flags: u64 });
/**
 * `btrfs_tree_block_info`. Follows the head of a tree block's EXTENT_ITEM. A METADATA_ITEM has the level in its key
 * instead.
 */
export const TreeBlockInfo = struct('tree block info', { firstKey: DiskKey, level: u8 });
/** `btrfs_extent_data_ref` */
export const DataRefBody = struct('data reference', { root: wide, inode: wide, offset: wide, count: u32 });
/** `btrfs_shared_data_ref` */
export const SharedDataRefBody = struct('shared data reference', { count: u32 });
/** `btrfs_extent_inline_ref` */
const InlineRefHead = struct('inline reference', { type: u8, owner: wide });

/** Who points at an extent, and how many times. */
export interface Reference {
  /** TREE_BLOCK_REF, SHARED_BLOCK_REF, EXTENT_DATA_REF or SHARED_DATA_REF. */
  readonly type: number;
  /** A tree's id; in the shared types, the address of the block that holds the pointer. */
  readonly owner: U64;
  /** Only in an EXTENT_DATA_REF, else zero: the file, and where in it the extent would start, modulo 2^64. */
  readonly inode: U64;
  readonly offset: U64;
  count: number;
}

/** An EXTENT_ITEM or METADATA_ITEM. References that did not fit into it are items of their own. */
export interface ExtentItem {
  refs: number;
  generation: number;
  flags: number;
  blockInfo?: { firstKey: Key; level: number };
  /** Under simple quotas, the subvolume that is charged for a data extent. */
  quotaOwner?: U64;
  inline: Reference[];
}

export function reference(type: number, owner: U64, inode: U64 = 0, offset: U64 = 0, count = 1): Reference {
  return { type, owner, inode, offset, count };
}

export function isSameReference(left: Reference, right: Reference): boolean {
  return (
    left.type === right.type && left.owner === right.owner && left.inode === right.inode && left.offset === right.offset
  );
}

export function isReferenceType(type: number): boolean {
  return INLINE_SIZES.has(type);
}

const INLINE_SIZES = new Map<number, number>([
  [ItemType.TREE_BLOCK_REF, InlineRefHead.size],
  [ItemType.SHARED_BLOCK_REF, InlineRefHead.size],
  [ItemType.EXTENT_DATA_REF, 1 + DataRefBody.size],
  [ItemType.SHARED_DATA_REF, InlineRefHead.size + SharedDataRefBody.size],
]);

function decodeDataRef(data: Buffer, at: number): Reference {
  const { root, inode, offset, count } = DataRefBody.decode(data, at);
  return reference(ItemType.EXTENT_DATA_REF, root, inode, offset, count);
}

export function decodeExtentItem(keyType: number, data: Buffer): ExtentItem {
  const { refs, generation, flags } = ExtentItemHead.decode(data);
  const item: ExtentItem = { refs, generation, flags, blockInfo: undefined, quotaOwner: undefined, inline: [] };
  let at = ExtentItemHead.size;
  if (keyType === ItemType.EXTENT_ITEM && flags & ExtentFlag.TREE_BLOCK) {
    item.blockInfo = TreeBlockInfo.decode(data, at);
    at += TreeBlockInfo.size;
  }
  while (at < data.length) {
    const type = data[at];
    const size = type === ItemType.EXTENT_OWNER_REF ? InlineRefHead.size : INLINE_SIZES.get(type);
    if (size === undefined) throw new DamageError(`an extent item holds a reference of the unknown type ${type}`);
    if (at + size > data.length) throw new DamageError('a reference runs past the end of its extent item');
    if (type === ItemType.EXTENT_OWNER_REF) item.quotaOwner = readU64(data, at + 1);
    else if (type === ItemType.EXTENT_DATA_REF) item.inline.push(decodeDataRef(data, at + 1));
    else {
      const count = type === ItemType.SHARED_DATA_REF ? readU32(data, at + InlineRefHead.size) : 1;
      item.inline.push(reference(type, readU64(data, at + 1), 0, 0, count));
    }
    at += size;
  }
  return item;
}

/** The key offset of a reference, which also orders those of one type inside an extent item. */
export function rankOf({ type, owner, inode, offset }: Reference): U64 {
  return type === ItemType.EXTENT_DATA_REF ? dataRefHash(owner, inode, offset) : owner;
}

export function extentItemSize({ blockInfo, quotaOwner, inline }: ExtentItem): number {
  let size =
    ExtentItemHead.size + (blockInfo ? TreeBlockInfo.size : 0) + (quotaOwner === undefined ? 0 : InlineRefHead.size);
  for (const { type } of inline) size += INLINE_SIZES.get(type) ?? 0;
  return size;
}

/** Puts the references in the order that Linux demands: by type, and within a type by falling rank. */
export function encodeExtentItem(item: ExtentItem): Buffer {
  const data = Buffer.allocUnsafe(extentItemSize(item));
  let at = ExtentItemHead.size;
  ExtentItemHead.write(data, 0, item);
  if (item.blockInfo) {
    TreeBlockInfo.write(data, at, item.blockInfo);
    at += TreeBlockInfo.size;
  }
  if (item.quotaOwner !== undefined) {
    InlineRefHead.write(data, at, { type: ItemType.EXTENT_OWNER_REF, owner: item.quotaOwner });
    at += InlineRefHead.size;
  }
  item.inline.sort((left, right) => left.type - right.type || ascending(rankOf(right), rankOf(left)));
  for (const ref of item.inline) {
    InlineRefHead.write(data, at, ref);
    encodeReferenceBody(ref).copy(data, at + (ref.type === ItemType.EXTENT_DATA_REF ? 1 : InlineRefHead.size));
    at += INLINE_SIZES.get(ref.type) ?? 0;
  }
  return data;
}

/** Where a reference that is an item of its own belongs. A data reference whose hash is taken goes to the next offset. */
export function referenceKey(address: Logical, ref: Reference): Key {
  return key(address, ref.type, rankOf(ref));
}

const NO_BODY = Buffer.alloc(0);

/** The data of a reference that is an item of its own. */
export function encodeReferenceBody({ type, owner, inode, offset, count }: Reference): Buffer {
  if (type === ItemType.EXTENT_DATA_REF) return DataRefBody.encode({ root: owner, inode, offset, count });
  return type === ItemType.SHARED_DATA_REF ? SharedDataRefBody.encode({ count }) : NO_BODY;
}

export function decodeKeyedReference({ type, offset }: Key, data: Buffer): Reference {
  if (type === ItemType.EXTENT_DATA_REF) return decodeDataRef(data, 0);
  return reference(type, offset, 0, 0, type === ItemType.SHARED_DATA_REF ? SharedDataRefBody.decode(data).count : 1);
}

/** The bytes that an extent item's key stands for. */
export function extentLength({ type, offset }: Key, nodeSize: number): number {
  return type === ItemType.METADATA_ITEM ? nodeSize : safeNumber(offset);
}
