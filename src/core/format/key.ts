import { MAX_U64, readU64, u64, type U64 } from '../base/numbers.js';
import { struct, u8, wide } from './struct.js';

export interface Key {
  readonly objectid: U64;
  readonly type: number;
  readonly offset: U64;
}

/** `btrfs_disk_key` */
export const DiskKey = struct('key', { objectid: wide, type: u8, offset: wide });

export const ItemType = {
  INODE_ITEM: 1,
  INODE_REF: 12,
  INODE_EXTREF: 13,
  XATTR_ITEM: 24,
  VERITY_DESC_ITEM: 36,
  VERITY_MERKLE_ITEM: 37,
  ORPHAN_ITEM: 48,
  DIR_LOG_ITEM: 60,
  DIR_LOG_INDEX: 72,
  DIR_ITEM: 84,
  DIR_INDEX: 96,
  EXTENT_DATA: 108,
  EXTENT_CSUM: 128,
  ROOT_ITEM: 132,
  ROOT_BACKREF: 144,
  ROOT_REF: 156,
  EXTENT_ITEM: 168,
  METADATA_ITEM: 169,
  EXTENT_OWNER_REF: 172,
  TREE_BLOCK_REF: 176,
  EXTENT_DATA_REF: 178,
  SHARED_BLOCK_REF: 182,
  SHARED_DATA_REF: 184,
  BLOCK_GROUP_ITEM: 192,
  FREE_SPACE_INFO: 198,
  FREE_SPACE_EXTENT: 199,
  FREE_SPACE_BITMAP: 200,
  DEV_EXTENT: 204,
  DEV_ITEM: 216,
  CHUNK_ITEM: 228,
  RAID_STRIPE: 230,
  QGROUP_STATUS: 240,
  QGROUP_INFO: 242,
  QGROUP_LIMIT: 244,
  QGROUP_RELATION: 246,
  TEMPORARY_ITEM: 248,
  PERSISTENT_ITEM: 249,
  DEV_REPLACE: 250,
  UUID_KEY_SUBVOL: 251,
  UUID_KEY_RECEIVED_SUBVOL: 252,
  STRING_ITEM: 253,
} as const;

export const TreeId = {
  ROOT: 1,
  EXTENT: 2,
  CHUNK: 3,
  DEV: 4,
  FS: 5,
  CSUM: 7,
  QUOTA: 8,
  UUID: 9,
  FREE_SPACE: 10,
  BLOCK_GROUP: 11,
  RAID_STRIPE: 12,
  LOG: u64(-6n),
  RELOC: u64(-8n),
  DATA_RELOC: u64(-9n),
} as const;

/** Object ids with a fixed meaning, other than those of trees. */
export const ObjectId = {
  DEV_STATS: 0,
  DEV_ITEMS: 1,
  /** The inode that a snapshot shows in the place of a nested subvolume. It is not on disk. */
  EMPTY_SUBVOLUME_DIR: 2,
  ROOT_TREE_DIR: 6,
  FIRST_CHUNK: 256,
  /** The first number for inodes and subvolumes, and the inode of each subvolume's top folder. */
  FIRST_FREE: 256,
  LAST_FREE: u64(-256n),
  BALANCE: u64(-4n),
  ORPHAN: u64(-5n),
  LOG_FIXUP: u64(-7n),
  EXTENT_CSUM: u64(-10n),
  FREE_SPACE: u64(-11n),
  FREE_INO: u64(-12n),
} as const;

export const MIN_KEY: Key = key(0, 0, 0);
export const MAX_KEY: Key = key(MAX_U64, 255, MAX_U64);

export function key(objectid: U64, type: number, offset: U64 = 0): Key {
  return { objectid, type, offset };
}

export function compareKeys(left: Key, right: Key): number {
  if (left.objectid !== right.objectid) return left.objectid < right.objectid ? -1 : 1;
  if (left.type !== right.type) return left.type - right.type;
  return left.offset === right.offset ? 0 : left.offset < right.offset ? -1 : 1;
}

/** `compareKeys` for a left key that is still in its block. */
export function compareKeyAt(bytes: Buffer, at: number, right: Key): number {
  const objectid = readU64(bytes, at);
  if (objectid !== right.objectid) return objectid < right.objectid ? -1 : 1;
  if (bytes[at + 8] !== right.type) return bytes[at + 8] - right.type;
  const offset = readU64(bytes, at + 9);
  return offset === right.offset ? 0 : offset < right.offset ? -1 : 1;
}

/** The bits from here on hold the level of a quota group. */
const SUBVOLUME_IDS_END = 2 ** 48;

/** A tree that users see: the top-level subvolume, or another subvolume or snapshot. */
export function isSubvolumeId(id: U64): id is number {
  return typeof id === 'number' && (id === TreeId.FS || (id >= ObjectId.FIRST_FREE && id < SUBVOLUME_IDS_END));
}

/** Of a file or folder, and not of an orphan item, a cache or the like. */
export function isInodeNumber(id: U64): id is number {
  return typeof id === 'number' && id >= ObjectId.FIRST_FREE;
}

/** A tree of inodes, whose blocks other trees may share. */
export function isFileTreeId(id: U64): boolean {
  return isSubvolumeId(id) || id === TreeId.DATA_RELOC || id === TreeId.RELOC;
}

const typeNames = new Map<number, string>(Object.entries(ItemType).map(([name, type]) => [type, name]));
const treeNames = new Map<U64, string>(
  Object.entries(TreeId).map(([name, id]) => [id, `${name.toLowerCase().replace('_', ' ')} tree`]),
)
  .set(TreeId.DEV, 'device tree')
  .set(TreeId.FS, 'top-level subvolume')
  .set(TreeId.CSUM, 'checksum tree');

export function itemTypeName(type: number): string {
  return typeNames.get(type) ?? `UNKNOWN.${type}`;
}

/** For messages, as in "the extent tree" or "the subvolume 256". */
export function treeName(id: U64): string {
  return treeNames.get(id) ?? `${isSubvolumeId(id) ? 'subvolume' : 'tree'} ${id}`;
}

export function formatKey({ objectid, type, offset }: Key): string {
  const signed = (value: U64): U64 => (value > ObjectId.LAST_FREE ? BigInt.asIntN(64, BigInt(value)) : value);
  return `(${signed(objectid)} ${itemTypeName(type)} ${signed(offset)})`;
}
