// The rules for the items of inodes. They run for every item of every file, so they read in place.
import { readU64 } from '../../base/numbers.js';
import { extendedRefHashAt, nameHashAt } from '../key-hash.js';
import { GroupFlag } from '../chunk-items.js';
import { CODECS } from '../codecs/compression.js';
import { FileExtentHead, FileExtentItem, FileExtentType, MAX_COMPRESSED_SIZE } from '../file-extent-item.js';
import {
  DirEntryHead,
  entryTypeOfMode,
  FILE_KINDS,
  InodeExtrefHead,
  InodeFlag,
  InodeItem,
  InodeRefHead,
  InodeRoFlag,
  MAX_NAME_LENGTH,
  MODE_TYPE_MASK,
  PERMISSION_MASK,
  XATTR_ENTRY_TYPE,
} from '../inode-items.js';
import { DiskKey, formatKey, isSubvolumeId, ItemType, ObjectId } from '../key.js';
import {
  aboveLimit,
  inFuture,
  type ItemFault,
  type ItemRule,
  unaligned,
  unless,
  wrongKey,
  wrongSize,
  wrongValue,
} from './context.js';
import type { ItemView } from './item-view.js';

const INODE = InodeItem.offsets;
const ENTRY = DirEntryHead.offsets;
const EXTENT = FileExtentItem.offsets;
const KNOWN_INODE_FLAGS = Object.values(InodeFlag).reduce((all, flag) => all | flag, 0);
const SLASH = 0x2f;
const DOT = 0x2e;
export const inodeItemFault: ItemRule = (checker, item) => {
  if (item.keyOffset !== 0) return wrongKey('has an offset');
  if (item.size !== InodeItem.size) return wrongSize(item.size);
  const mode = item.u32(INODE.mode);
  const flags = item.u32(INODE.flags);
  const kind = mode & MODE_TYPE_MASK;
  if (mode > (MODE_TYPE_MASK | PERMISSION_MASK) || entryTypeOfMode(mode) === 0)
    return { field: 'mode', found: mode, message: `its mode 0${mode.toString(8)} is that of no kind of file` };
  if (flags & ~KNOWN_INODE_FLAGS) return wrongValue('flags', flags, 'with bits that Linux does not know');
  if (kind === FILE_KINDS.symlink.mode && flags & (InodeFlag.IMMUTABLE | InodeFlag.APPEND))
    return wrongValue('flags', flags, 'but a symbolic link cannot be immutable or append-only');
  return (
    inFuture(checker, 'generation', item.u64(INODE.generation)) ??
    inFuture(checker, 'transid', item.u64(INODE.transid)) ??
    (item.u32(INODE.size + 4) >>> 31
      ? wrongValue('size', item.u64(INODE.size), 'which Linux takes for negative')
      : undefined) ??
    aboveLimit(InodeRoFlag.VERITY, 'roFlags', item.u32(INODE.roFlags)) ??
    (kind === FILE_KINDS.dir.mode ? aboveLimit(1, 'links', item.u32(INODE.links)) : undefined)
  );
};

/** For the trees in which nothing else looks at the number. */
export const numberedInodeFault: ItemRule = (checker, item) => {
  const inode = readU64(item.bytes, item.keyAt);
  const isPossible = inode === ObjectId.ROOT_TREE_DIR || (inode >= ObjectId.FIRST_FREE && inode <= ObjectId.LAST_FREE);
  return isPossible || inode === ObjectId.FREE_INO ? inodeItemFault(checker, item) : wrongKey('names no inode');
};

function wrongNameLength(length: number): ItemFault {
  return wrongValue('nameLength', length, `not from 1 to ${MAX_NAME_LENGTH}`);
}

/** Linux would hand such a name to programs, or fail the whole listing of its folder. */
function isForbiddenName(bytes: Buffer, at: number, length: number): boolean {
  for (let index = at; index < at + length; index++) if (bytes[index] === SLASH || bytes[index] === 0) return true;
  return length <= 2 && bytes[at] === DOT && bytes[at + length - 1] === DOT;
}

export const inodeRefFault: ItemRule = (_, item) => {
  const { size } = item;
  const isExtended = item.type === ItemType.INODE_EXTREF;
  const headSize = isExtended ? InodeExtrefHead.size : InodeRefHead.size;
  let at = 0;
  do {
    const nameAt = at + headSize;
    if (nameAt > size) return wrongSize(size);
    const length = item.u16(nameAt - 2);
    if (length === 0 || length > MAX_NAME_LENGTH) return wrongNameLength(length);
    if (nameAt + length > size) return wrongSize(size);
    if (isExtended && item.keyOffset !== extendedRefHashAt(item.u32(at), item.bytes, item.at + nameAt, length))
      return wrongKey('is not the hash of its folder and name');
    at = nameAt + length;
  } while (at < size);
  return undefined;
};

function isSoundLocation(item: ItemView, at: number): boolean {
  const id = item.u64(at);
  const type = item.u8(at + 8);
  if (item.type === ItemType.XATTR_ITEM) return id === 0 && type === 0 && item.u64(at + 9) === 0;
  if (id > Number.MAX_SAFE_INTEGER) return false;
  if (type === ItemType.ROOT_ITEM) return isSubvolumeId(id);
  return type === ItemType.INODE_ITEM && id >= ObjectId.FIRST_FREE && item.u64(at + 9) === 0;
}

/** Whether an entry before the one at `at` has its name. */
function isRepeated(item: ItemView, at: number): boolean {
  const nameOf = (entry: number): Buffer =>
    item.bytes.subarray(item.at + entry + DirEntryHead.size).subarray(0, item.u16(entry + ENTRY.nameLength));
  for (let from = 0; from < at; from += DirEntryHead.size + nameOf(from).length + item.u16(from + ENTRY.valueLength))
    if (nameOf(from).equals(nameOf(at))) return true;
  return false;
}

/** For DIR_ITEM, DIR_INDEX and XATTR_ITEM. */
export const entryFault: ItemRule = (_, item) => {
  const { size, bytes } = item;
  const isXattr = item.type === ItemType.XATTR_ITEM;
  let at = 0;
  do {
    const nameAt = at + DirEntryHead.size;
    if (nameAt > size) return wrongSize(size);
    const length = item.u16(at + ENTRY.nameLength);
    const valueLength = item.u16(at + ENTRY.valueLength);
    const type = item.u8(at + ENTRY.type);
    if (length === 0 || length > MAX_NAME_LENGTH) return wrongNameLength(length);
    if (!isSoundLocation(item, at))
      return {
        field: 'location',
        message: `it points at the impossible key ${formatKey(DiskKey.read(bytes, item.at + at))}`,
      };
    if (isXattr ? type !== XATTR_ENTRY_TYPE : type === 0 || type >= XATTR_ENTRY_TYPE)
      return wrongValue('type', type, 'which such an entry cannot have');
    if (!isXattr && valueLength !== 0) return unless(0, 'valueLength', valueLength);
    if (nameAt + length + valueLength > size) return wrongSize(size);
    if (item.type === ItemType.DIR_INDEX) {
      if (nameAt + length !== size) return wrongSize(size);
      if (isForbiddenName(bytes, item.at + nameAt, length))
        return { field: 'name', message: 'it has a name that no file can have' };
    } else if (item.keyOffset !== nameHashAt(bytes, item.at + nameAt, length)) {
      return wrongKey('is not the hash of its name');
    }
    if (at > 0 && isRepeated(item, at)) return { field: 'name', message: 'it has the same name twice' };
    at = nameAt + length + valueLength;
  } while (at < size);
  return undefined;
};

const inlineFault: ItemRule = ({ sectorSize }, item) => {
  if (item.keyOffset !== 0) return wrongKey('has an offset, although the extent is inline');
  const ramBytes = item.u64(EXTENT.ramBytes);
  const stored = item.size - FileExtentHead.size;
  // With max_inline=4096, Linux stores a whole sector.
  if (stored === 0 || stored > sectorSize)
    return wrongValue('itemSize', item.size, 'which an inline extent cannot have');
  if (item.u8(EXTENT.compression) === 0) return unless(stored, 'ramBytes', ramBytes);
  return ramBytes === 0 ? wrongValue('ramBytes', 0, 'so it is empty') : aboveLimit(sectorSize, 'ramBytes', ramBytes);
};

const ALIGNED_FIELDS = (['ramBytes', 'diskAddress', 'diskLength', 'offset', 'length'] as const).map((field) => ({
  field,
  at: EXTENT[field],
}));

const regularFault: ItemRule = (checker, item) => {
  if (item.size !== FileExtentItem.size) return wrongSize(item.size);
  const mask = checker.sectorSize - 1;
  if (item.u32(item.keyAt + 9 - item.at) & mask) return wrongKey('has an offset that is no multiple of a sector');
  for (const { field, at } of ALIGNED_FIELDS)
    if (item.u32(at) & mask) return unaligned(checker, field, readU64(item.bytes, item.at + at));
  const length = item.u64(EXTENT.length);
  if (length === 0 || item.keyOffset + length >= 2 ** 64) return wrongValue('length', length, 'which is impossible');
  return undefined;
};

/** Whether the range that a well-formed regular item takes is there. */
const rangeFault: ItemRule = (checker, item) => {
  const ramBytes = item.u64(EXTENT.ramBytes);
  const address = item.u64(EXTENT.diskAddress);
  const diskLength = item.u64(EXTENT.diskLength);
  const offset = item.u64(EXTENT.offset);
  const length = item.u64(EXTENT.length);
  const isCompressed = item.u8(EXTENT.compression) !== 0;
  const available = address === 0 || isCompressed ? ramBytes : Math.min(ramBytes, diskLength);
  if (offset + length > available)
    return wrongValue('length', length, `which from offset ${offset} runs past the extent's ${available} bytes`);
  if (address === 0) return undefined;
  const chunk = checker.volume.chunks.find(address);
  if (!chunk || !(chunk.type & GroupFlag.DATA)) return wrongValue('diskAddress', address, 'which is in no data chunk');
  if (diskLength === 0 || address + diskLength > chunk.start + chunk.length)
    return wrongValue('diskLength', diskLength, 'which does not fit its chunk');
  if (!isCompressed) return undefined;
  return (
    aboveLimit(MAX_COMPRESSED_SIZE, 'ramBytes', ramBytes) ?? aboveLimit(MAX_COMPRESSED_SIZE, 'diskLength', diskLength)
  );
};

/** What can be said of the item without a look at where it points. */
export const fileExtentFormFault: ItemRule = (checker, item) => {
  if (item.size < FileExtentHead.size) return wrongSize(item.size);
  const type = item.u8(EXTENT.type);
  return (
    aboveLimit(FileExtentType.PREALLOC, 'type', type) ??
    aboveLimit(type === FileExtentType.PREALLOC ? 0 : CODECS.length, 'compression', item.u8(EXTENT.compression)) ??
    unless(0, 'encryption', item.u8(EXTENT.encryption)) ??
    unless(0, 'otherEncoding', item.u16(EXTENT.otherEncoding)) ??
    (type === FileExtentType.INLINE ? inlineFault(checker, item) : regularFault(checker, item))
  );
};

export const fileExtentFault: ItemRule = (checker, item) =>
  fileExtentFormFault(checker, item) ??
  (item.u8(EXTENT.type) === FileExtentType.INLINE ? undefined : rangeFault(checker, item)) ??
  inFuture(checker, 'generation', item.u64(EXTENT.generation));
