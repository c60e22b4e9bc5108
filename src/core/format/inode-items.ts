import { type ByteString, readByteString } from '../base/byte-string.js';
import type { Time } from '../base/environment.js';
import { DamageError } from '../base/errors.js';
import { DiskKey, ItemType, type Key } from './key.js';
import { raw, type Struct, struct, time, u16, u32, u63, u64, u8, type ValueOf, wide } from './struct.js';

export const MAX_NAME_LENGTH = 255;
export const MAX_LINKS = 65535;
/** Indexes 0 and 1 stand for `.` and `..`. */
export const FIRST_DIR_INDEX = 2;

/** `btrfs_inode_item` */
export const InodeItem = struct('inode item', {
  generation: u64,
  transid: u64,
  size: u63,
  byteCount: u64,
  blockGroup: u64,
  links: u32,
  uid: u32,
  gid: u32,
  mode: u32,
  device: u64,
  flags: u32,
  roFlags: u32,
  sequence: wide,
  reserved: raw(32),
  atime: time,
  ctime: time,
  mtime: time,
  otime: time,
});
export type InodeItem = ValueOf<typeof InodeItem>;

export const InodeFlag = {
  NODATASUM: 1 << 0,
  NODATACOW: 1 << 1,
  READONLY: 1 << 2,
  NOCOMPRESS: 1 << 3,
  PREALLOC: 1 << 4,
  SYNC: 1 << 5,
  IMMUTABLE: 1 << 6,
  APPEND: 1 << 7,
  NODUMP: 1 << 8,
  NOATIME: 1 << 9,
  DIRSYNC: 1 << 10,
  COMPRESS: 1 << 11,
  ROOT_ITEM_INIT: 2 ** 31,
} as const;

export const InodeRoFlag = { VERITY: 1 << 0 } as const;

export const MODE_TYPE_MASK = 0o170000;
export const PERMISSION_MASK = 0o7777;
export const SET_UID = 0o4000;
export const SET_GID = 0o2000;
/** All ones means "leave it" to Linux. */
export const MAX_OWNER_ID = 2 ** 32 - 2;

/** Each kind of file, with its bits in a mode and its number in a folder entry. */
export const FILE_KINDS = {
  file: { mode: 0o100000, entryType: 1 },
  dir: { mode: 0o040000, entryType: 2 },
  char: { mode: 0o020000, entryType: 3 },
  block: { mode: 0o060000, entryType: 4 },
  fifo: { mode: 0o010000, entryType: 5 },
  socket: { mode: 0o140000, entryType: 6 },
  symlink: { mode: 0o120000, entryType: 7 },
} as const;
export type FileKind = keyof typeof FILE_KINDS;
/** With one name. Unless `fields` say otherwise, a folder of root's with the mode 755. */
export function newInodeItem(generation: number, now: Time, fields?: Partial<InodeItem>): InodeItem {
  const times = { atime: now, ctime: now, mtime: now, otime: now };
  return InodeItem.create({ generation, links: 1, mode: FILE_KINDS.dir.mode | 0o755, ...times, ...fields });
}

export const XATTR_ENTRY_TYPE = 8;

const kindsByMode = new Map<number, FileKind>(
  Object.entries(FILE_KINDS).map(([kind, { mode }]) => [mode, kind as FileKind]),
);

export function kindOfMode(mode: number): FileKind | undefined {
  return kindsByMode.get(mode & MODE_TYPE_MASK);
}

const ENTRY_TYPES = new Uint8Array(16);
for (const { mode, entryType } of Object.values(FILE_KINDS)) ENTRY_TYPES[mode >> 12] = entryType;

/** Zero for a mode of no known kind. */
export function entryTypeOfMode(mode: number): number {
  return ENTRY_TYPES[(mode >>> 12) & 15];
}

/** btrfs stores the kernel's own form of a device number, which is not that of stat(2). */
export function packDevice(major: number, minor: number): number {
  return major * 2 ** 20 + minor;
}

export function unpackDevice(device: number): { major: number; minor: number } {
  return { major: device >>> 20, minor: device & 0xfffff };
}

/** `btrfs_dir_item` */
export const DirEntryHead = struct('folder entry', {
  location: DiskKey,
  transid: u64,
  valueLength: u16,
  nameLength: u16,
  type: u8,
});
/** `btrfs_inode_ref` */
export const InodeRefHead = struct('inode reference', { index: u64, nameLength: u16 });
/** `btrfs_inode_extref` */
export const InodeExtrefHead = struct('extended inode reference', { parent: u64, index: u64, nameLength: u16 });
/**
 * `btrfs_dir_log_item`. In a log: the folder's logged entries are complete from the key's offset up to and including
 * `end`.
 */
export const DirLogItem = struct('folder log range', { end: wide });
/** `btrfs_verity_descriptor_item` */
export const VerityDescriptor = struct('verity descriptor', { size: u64, reserved: raw(16), encryption: u8 });

/** An entry of a DIR_ITEM, DIR_INDEX or XATTR_ITEM. Only extended attributes have a value. */
export interface Xattr {
  readonly name: ByteString;
  readonly value: Buffer;
}

export interface DirEntry {
  readonly location: Key;
  readonly transid: number;
  readonly type: number;
  readonly name: ByteString;
  readonly value?: Buffer;
}

/** One name of an inode, from an INODE_REF or INODE_EXTREF. */
export interface InodeRef {
  readonly parent: number;
  readonly index: number;
  readonly name: ByteString;
}

/** Reads records of a head, a name and perhaps a value, which fill `data` exactly. */
function decodeNamed<H extends { nameLength: number; valueLength?: number }, T>(
  layout: Struct<H>,
  data: Buffer,
  make: (head: H, name: ByteString, valueAt: number) => T,
): T[] {
  const records: T[] = [];
  for (let at = 0; at < data.length;) {
    const head = layout.decode(data, at);
    const nameAt = at + layout.size;
    at = nameAt + head.nameLength + (head.valueLength ?? 0);
    if (at > data.length) throw new DamageError('a name runs past the end of its item');
    records.push(make(head, readByteString(data, nameAt, head.nameLength), nameAt + head.nameLength));
  }
  return records;
}

export function decodeDirEntries(data: Buffer): DirEntry[] {
  return decodeNamed(DirEntryHead, data, ({ location, transid, type, valueLength }, name, valueAt) => ({
    location,
    transid,
    type,
    name,
    value: valueLength > 0 ? data.subarray(valueAt, valueAt + valueLength) : undefined,
  }));
}

export function encodeDirEntries(entries: readonly DirEntry[]): Buffer {
  const size = entries.reduce(
    (sum, { name, value }) => sum + DirEntryHead.size + name.length + (value?.length ?? 0),
    0,
  );
  const data = Buffer.allocUnsafe(size);
  let at = 0;
  for (const { location, transid, type, name, value } of entries) {
    DirEntryHead.write(data, at, { location, transid, type, nameLength: name.length, valueLength: value?.length ?? 0 });
    at += DirEntryHead.size;
    at += data.write(name, at, 'latin1');
    at += value?.copy(data, at) ?? 0;
  }
  return data;
}

/** Takes either kind of reference item. */
export function decodeInodeRefs(itemKey: Key, data: Buffer): InodeRef[] {
  return itemKey.type === ItemType.INODE_REF
    ? decodeNamed(InodeRefHead, data, ({ index }, name) => ({ parent: Number(itemKey.offset), index, name }))
    : decodeNamed(InodeExtrefHead, data, ({ parent, index }, name) => ({ parent, index, name }));
}

export function encodeInodeRefs(itemType: number, refs: readonly InodeRef[]): Buffer {
  const layout = itemType === ItemType.INODE_REF ? InodeRefHead : InodeExtrefHead;
  const data = Buffer.allocUnsafe(refs.reduce((sum, { name }) => sum + layout.size + name.length, 0));
  let at = 0;
  for (const { parent, index, name } of refs) {
    const head = { parent, index, nameLength: name.length };
    layout.write(data, at, head);
    at += layout.size;
    at += data.write(name, at, 'latin1');
  }
  return data;
}
