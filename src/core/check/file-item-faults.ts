// The rules for the items of inodes. They run for every item of every file, so they read in place.
import { readNumber, readU16, readU32, readU64 } from '../base/numbers.js';
import { extendedRefHashAt, nameHashAt } from '../format/name-hash.js';
import { GroupFlag } from '../format/chunk-items.js';
import { CODECS } from '../format/compression.js';
import { FileExtentHead, FileExtentItem, FileExtentType, MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import {
  DirEntryHead,
  entryTypeOfMode,
  FILE_KINDS,
  InodeExtrefHead,
  InodeFlag,
  InodeItem,
  InodeRefHead,
  MAX_NAME_LENGTH,
  MODE_TYPE_MASK,
  PERMISSION_MASK,
  XATTR_ENTRY_TYPE,
} from '../format/inode-items.js';
import { isSubvolumeId, ItemType, ObjectId } from '../format/key.js';
import { maxItemSize } from '../format/tree-block.js';
import {
  aboveLimit,
  inFuture,
  type ItemFault,
  type Rules,
  unaligned,
  unless,
  wrongKey,
  wrongSize,
  wrongValue,
} from './item-rules.js';

const INODE = InodeItem.offsets;
const ENTRY = DirEntryHead.offsets;
const EXTENT = FileExtentItem.offsets;
const KNOWN_INODE_FLAGS = Object.values(InodeFlag).reduce((all, flag) => all | flag, 0);
const VERITY_FLAG = 1;
const [SLASH, DOT] = [0x2f, 0x2e];

/** Each rule gets a leaf's bytes, and where the item's key and data are. */
export type ItemRule = (rules: Rules, bytes: Buffer, keyAt: number, at: number, size: number) => ItemFault | undefined;

export const inodeItemFault: ItemRule = (rules, bytes, keyAt, at, size) => {
  if (readNumber(bytes, keyAt + 9) !== 0) return wrongKey('has an offset');
  if (size !== InodeItem.size) return wrongSize(size);
  const mode = readU32(bytes, at + INODE.mode);
  const flags = readU32(bytes, at + INODE.flags);
  const kind = mode & MODE_TYPE_MASK;
  if (mode > (MODE_TYPE_MASK | PERMISSION_MASK) || (kind !== FILE_KINDS.file.mode && entryTypeOfMode(mode) === 0))
    return { field: 'mode', found: mode, message: `its mode 0${mode.toString(8)} is that of no kind of file` };
  if (flags & ~KNOWN_INODE_FLAGS) return wrongValue('flags', flags, 'with bits that Linux does not know');
  if (kind === FILE_KINDS.symlink.mode && flags & (InodeFlag.IMMUTABLE | InodeFlag.APPEND))
    return wrongValue('flags', flags, 'but a symbolic link cannot be immutable or append-only');
  return (
    inFuture(rules, 'generation', readNumber(bytes, at + INODE.generation)) ??
    inFuture(rules, 'transid', readNumber(bytes, at + INODE.transid)) ??
    aboveLimit(VERITY_FLAG, 'roFlags', readU32(bytes, at + INODE.roFlags)) ??
    (kind === FILE_KINDS.dir.mode ? aboveLimit(1, 'links', readU32(bytes, at + INODE.links)) : undefined)
  );
};

function nameLengthFault(length: number): ItemFault | undefined {
  if (length > 0 && length <= MAX_NAME_LENGTH) return undefined;
  return wrongValue('nameLength', length, `not from 1 to ${MAX_NAME_LENGTH}`);
}

/** Linux would hand such a name to programs, or fail the whole listing of its folder. */
function isForbiddenName(bytes: Buffer, at: number, length: number): boolean {
  for (let index = at; index < at + length; index++) if (bytes[index] === SLASH || bytes[index] === 0) return true;
  return length <= 2 && bytes[at] === DOT && bytes[at + length - 1] === DOT;
}

export const inodeRefFault: ItemRule = (_, bytes, keyAt, at, size) => {
  const isExtended = bytes[keyAt + 8] === ItemType.INODE_EXTREF;
  const headSize = isExtended ? InodeExtrefHead.size : InodeRefHead.size;
  const end = at + size;
  do {
    if (at + headSize > end) return wrongSize(size);
    const length = readU16(bytes, at + headSize - 2);
    const fault = nameLengthFault(length);
    if (fault) return fault;
    if (at + headSize + length > end) return wrongSize(size);
    if (
      isExtended &&
      readNumber(bytes, keyAt + 9) !== extendedRefHashAt(readU32(bytes, at), bytes, at + headSize, length)
    )
      return wrongKey('is not the hash of its folder and name');
    at += headSize + length;
  } while (at < end);
  return undefined;
};

function locationFault(bytes: Buffer, at: number, isXattr: boolean): ItemFault | undefined {
  const [id, type, offset] = [readU64(bytes, at), bytes[at + 8], readNumber(bytes, at + 9)];
  const isInode = type === ItemType.INODE_ITEM && typeof id === 'number' && id >= ObjectId.FIRST_FREE && offset === 0;
  const isSound = isXattr
    ? id === 0 && type === 0 && offset === 0
    : isInode || (type === ItemType.ROOT_ITEM && isSubvolumeId(id));
  return isSound
    ? undefined
    : { field: 'location', message: `it points at the impossible key (${id} ${type} ${offset})` };
}

/** Whether the entries from `from` up to `at` have the name of the one at `at`. */
function isRepeated(bytes: Buffer, from: number, at: number): boolean {
  const nameOf = (entry: number): Buffer =>
    bytes.subarray(entry + DirEntryHead.size, entry + DirEntryHead.size + readU16(bytes, entry + ENTRY.nameLength));
  for (; from < at; from += DirEntryHead.size + nameOf(from).length + readU16(bytes, from + ENTRY.valueLength))
    if (nameOf(from).equals(nameOf(at))) return true;
  return false;
}

/** For DIR_ITEM, DIR_INDEX and XATTR_ITEM. */
export const entryFault: ItemRule = (_, bytes, keyAt, start, size) => {
  const itemType = bytes[keyAt + 8];
  const isXattr = itemType === ItemType.XATTR_ITEM;
  let at = start;
  do {
    if (at + DirEntryHead.size > start + size) return wrongSize(size);
    const length = readU16(bytes, at + ENTRY.nameLength);
    const valueLength = readU16(bytes, at + ENTRY.valueLength);
    const type = bytes[at + ENTRY.type];
    const nameAt = at + DirEntryHead.size;
    const fault = nameLengthFault(length) ?? locationFault(bytes, at, isXattr);
    if (fault) return fault;
    if (isXattr ? type !== XATTR_ENTRY_TYPE : type === 0 || type >= XATTR_ENTRY_TYPE)
      return wrongValue('type', type, 'which such an entry cannot have');
    if (!isXattr && valueLength !== 0) return unless(0, 'valueLength', valueLength);
    if (nameAt + length + valueLength > start + size) return wrongSize(size);
    if (itemType === ItemType.DIR_INDEX) {
      if (nameAt + length !== start + size) return wrongSize(size);
      if (isForbiddenName(bytes, nameAt, length))
        return { field: 'name', message: 'it has a name that no file can have' };
    } else if (readNumber(bytes, keyAt + 9) !== nameHashAt(bytes, nameAt, length)) {
      return wrongKey('is not the hash of its name');
    }
    if (at > start && isRepeated(bytes, start, at)) return { field: 'name', message: 'it has the same name twice' };
    at = nameAt + length + valueLength;
  } while (at < start + size);
  return undefined;
};

const inlineFault: ItemRule = ({ sectorSize, nodeSize }, bytes, keyAt, at, size) => {
  if (readNumber(bytes, keyAt + 9) !== 0) return wrongKey('has an offset, although the extent is inline');
  const ramBytes = readNumber(bytes, at + EXTENT.ramBytes);
  const stored = size - FileExtentHead.size;
  if (stored === 0 || stored > Math.min(sectorSize - 1, maxItemSize(nodeSize) - FileExtentHead.size))
    return wrongValue('itemSize', size, 'which an inline extent cannot have');
  if (bytes[at + EXTENT.compression] === 0) return unless(stored, 'ramBytes', ramBytes);
  return ramBytes === 0 ? wrongValue('ramBytes', 0, 'so it is empty') : aboveLimit(sectorSize, 'ramBytes', ramBytes);
};

function placeFault({ volume }: Rules, address: number, length: number): ItemFault | undefined {
  const chunk = volume.chunks.find(address);
  if (!chunk || !(chunk.type & GroupFlag.DATA)) return wrongValue('diskAddress', address, 'which is in no data chunk');
  if (length > 0 && address + length <= chunk.start + chunk.length) return undefined;
  return wrongValue('diskLength', length, 'which does not fit its chunk');
}

export const fileExtentFault: ItemRule = (rules, bytes, keyAt, at, size) => {
  if (size < FileExtentHead.size) return wrongSize(size);
  const type = bytes[at + EXTENT.type];
  const compression = bytes[at + EXTENT.compression];
  const headFault =
    aboveLimit(FileExtentType.PREALLOC, 'type', type) ??
    aboveLimit(type === FileExtentType.PREALLOC ? 0 : CODECS.length, 'compression', compression) ??
    unless(0, 'encryption', bytes[at + EXTENT.encryption]) ??
    unless(0, 'otherEncoding', readU16(bytes, at + EXTENT.otherEncoding));
  if (headFault) return headFault;
  if (type === FileExtentType.INLINE) return inlineFault(rules, bytes, keyAt, at, size);
  if (size !== FileExtentItem.size) return wrongSize(size);
  if (readU32(bytes, keyAt + 9) & (rules.sectorSize - 1))
    return wrongKey('has an offset that is no multiple of a sector');
  const alignmentFault =
    unaligned(rules, 'ramBytes', readU64(bytes, at + EXTENT.ramBytes)) ??
    unaligned(rules, 'diskAddress', readU64(bytes, at + EXTENT.diskAddress)) ??
    unaligned(rules, 'diskLength', readU64(bytes, at + EXTENT.diskLength)) ??
    unaligned(rules, 'offset', readU64(bytes, at + EXTENT.offset)) ??
    unaligned(rules, 'length', readU64(bytes, at + EXTENT.length));
  if (alignmentFault) return alignmentFault;
  const { ramBytes, diskAddress, diskLength, offset, length } = FileExtentItem.read(bytes, at);
  if (length === 0 || readNumber(bytes, keyAt + 9) + length >= 2 ** 64)
    return wrongValue('length', length, 'which is impossible');
  const available = diskAddress === 0 || compression !== 0 ? ramBytes : Math.min(ramBytes, diskLength);
  if (offset + length > available)
    return wrongValue('length', length, `which from offset ${offset} runs past the extent's ${available} bytes`);
  if (diskAddress === 0) return undefined;
  return (
    placeFault(rules, diskAddress, diskLength) ??
    (compression === 0 ? undefined : aboveLimit(MAX_COMPRESSED_SIZE, 'ramBytes', ramBytes))
  );
};
