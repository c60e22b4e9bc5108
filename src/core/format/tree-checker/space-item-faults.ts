// The rules for the items of the extent, checksum, chunk and root trees.
import { DamageError, orDamage } from '../../base/errors.js';
import { hasFlag, MAX_U64, readNumber, readU32, readU64 } from '../../base/numbers.js';
import {
  ChunkItem,
  chunkItemSize,
  decodeChunk,
  DevItem,
  GROUP_KIND_MASK,
  GroupFlag,
  STRIPE_LENGTH,
} from '../chunk-items.js';
import {
  decodeExtentItem,
  decodeKeyedReference,
  ExtentFlag,
  ExtentItemHead,
  extentItemSize,
  rankOf,
  type Reference,
} from '../extent-items.js';
import { Incompat } from '../features.js';
import { MAX_NAME_LENGTH } from '../inode-items.js';
import { DiskKey, isFileTreeId, isSubvolumeId, ItemType, ObjectId, TreeId } from '../key.js';
import { RaidStride, stripeHeadSize } from '../raid-stripe-item.js';
import { decodeRootItem, LEGACY_ROOT_ITEM_SIZE, RootFlag, RootItem, RootRefHead } from '../root-items.js';
import { QuotaFlag, QuotaStatus, SimpleQuotaStatus } from '../space-items.js';
import { MAX_LEVEL } from '../superblock.js';
import { maxChecksumItemSize } from '../tree-block.js';
import {
  aboveLimit,
  inFuture,
  type ItemFault,
  type ItemRule,
  type TreeChecker,
  unaligned,
  unless,
  wrongKey,
  wrongSize,
  wrongValue,
} from './context.js';

/** Linux counts a chunk's stripes in 32 bits. */
const MAX_CHUNK_LENGTH = (2 ** 32 - 1) * STRIPE_LENGTH - 1;
const OUT_OF_ORDER: ItemFault = { field: 'references', message: 'its references are out of order' };

function referenceFault(checker: TreeChecker, { type, owner, inode, offset, count }: Reference): ItemFault | undefined {
  if (count === 0) return wrongValue('count', 0, 'in one of its references');
  if (type === ItemType.TREE_BLOCK_REF) return undefined;
  if (type !== ItemType.EXTENT_DATA_REF) return unaligned(checker, 'parent', owner);
  if (owner !== TreeId.ROOT && !isFileTreeId(owner)) return wrongValue('root', owner, 'which holds no files');
  if (inode < ObjectId.FIRST_FREE) return wrongValue('inode', inode, 'which no file has');
  return unaligned(checker, 'offset', offset);
}

export const extentItemFault: ItemRule = (checker, { bytes, keyAt, at, size }) => {
  const [type, keyOffset] = [bytes[keyAt + 8], readNumber(bytes, keyAt + 9)];
  const isSkinny = type === ItemType.METADATA_ITEM;
  if (unaligned(checker, 'key', readU64(bytes, keyAt)))
    return wrongKey('has an address that is no multiple of a sector');
  if (isSkinny && !checker.volume.has(Incompat.SKINNY_METADATA)) return wrongKey('needs the feature skinny-metadata');
  if (size < ExtentItemHead.size) return wrongSize(size);
  const item = orDamage(() => decodeExtentItem(type, bytes.subarray(at, at + size)));
  if (item instanceof DamageError) return { field: 'references', message: item.message };
  const { flags, inline } = item;
  const isBlock = flags === ExtentFlag.TREE_BLOCK || flags === ExtentFlag.TREE_BLOCK + ExtentFlag.FULL_BACKREF;
  if (!isBlock && (isSkinny || flags !== ExtentFlag.DATA)) return wrongValue('flags', flags, 'which is impossible');
  const isLengthSound = isBlock
    ? keyOffset === checker.nodeSize
    : keyOffset > 0 && keyOffset % checker.sectorSize === 0;
  if (isSkinny ? keyOffset > MAX_LEVEL : !isLengthSound) return wrongKey('has an impossible length or level');
  if (item.quotaOwner !== undefined) {
    if (!checker.volume.has(Incompat.SIMPLE_QUOTA))
      return wrongValue('quotaOwner', item.quotaOwner, 'although there are no simple quotas');
    const firstAt = at + extentItemSize({ ...item, quotaOwner: undefined, inline: [] });
    if (bytes[firstAt] !== ItemType.EXTENT_OWNER_REF || size !== extentItemSize(item)) return OUT_OF_ORDER;
  }
  for (let index = 0; index < inline.length; index++) {
    const [before, ref] = [inline[index - 1] as Reference | undefined, inline[index]];
    const fault = referenceFault(checker, ref);
    if (fault) return fault;
    if (before && (before.type > ref.type || (before.type === ref.type && rankOf(before) < rankOf(ref))))
      return OUT_OF_ORDER;
  }
  return inFuture(checker, 'generation', item.generation);
};

export const keyedReferenceFault: ItemRule = (checker, { bytes, keyAt, at, size }) => {
  const itemKey = DiskKey.read(bytes, keyAt);
  const ref = decodeKeyedReference(itemKey, bytes.subarray(at, at + size));
  // A reference whose hash is taken moves on to the next offset, and the search for it starts at the hash.
  if (ref.type === ItemType.EXTENT_DATA_REF && BigInt.asUintN(64, BigInt(itemKey.offset) - BigInt(rankOf(ref))) > 1000)
    return wrongKey('is not the hash of its reference');
  return referenceFault(checker, ref);
};

export const checksumItemFault: ItemRule = (checker, { bytes, keyAt, size }) => {
  const { checksum } = checker.volume;
  if (readU32(bytes, keyAt + 9) % checker.sectorSize !== 0 || typeof readU64(bytes, keyAt + 9) !== 'number')
    return wrongKey('has an impossible address');
  if (size === 0 || size % checksum.size !== 0) return wrongSize(size);
  return aboveLimit(maxChecksumItemSize(checker.nodeSize, checksum.size), 'itemSize', size);
};

export const chunkItemFault: ItemRule = (checker, { bytes, keyAt, at, size }) => {
  if (size < ChunkItem.size) return wrongSize(size);
  const { length, type, sectorSize, stripeCount, subStripes } = ChunkItem.read(bytes, at);
  if (size !== chunkItemSize(stripeCount)) return wrongSize(size);
  const start = readNumber(bytes, keyAt + 9);
  if (start % checker.sectorSize !== 0) return wrongKey('has an address that is no multiple of a sector');
  const chunk = orDamage(() => decodeChunk(start, bytes, at));
  if (chunk instanceof DamageError) return { field: 'stripes', message: chunk.message };
  const kinds: number[] = [GroupFlag.DATA, GroupFlag.METADATA, GroupFlag.SYSTEM];
  if (checker.volume.has(Incompat.MIXED_GROUPS)) kinds.push(GroupFlag.DATA | GroupFlag.METADATA);
  if (!kinds.includes(type & GROUP_KIND_MASK)) return wrongValue('type', type, 'which is no kind of block group');
  return (
    unless(checker.sectorSize, 'sectorSize', sectorSize) ??
    unaligned(checker, 'length', length) ??
    aboveLimit(MAX_CHUNK_LENGTH, 'length', length) ??
    (type & GroupFlag.RAID10 ? unless(2, 'subStripes', subStripes) : undefined)
  );
};

export const devItemFault: ItemRule = (checker, { bytes, keyAt, at }) => {
  const { devid, fsid, generation, totalBytes, bytesUsed } = DevItem.read(bytes, at);
  const member = checker.volume.members.get(devid);
  if (member && !checker.volume.metadataUuids.includes(fsid))
    return { field: 'fsid', message: `it belongs to the file system ${fsid}` };
  if (member?.isSeed && generation !== member.superblock.generation)
    return wrongValue(
      'generation',
      generation,
      `but the seed device has since reached ${member.superblock.generation}`,
    );
  return unless(readU64(bytes, keyAt + 9), 'devid', devid) ?? aboveLimit(totalBytes, 'bytesUsed', bytesUsed);
};

export const rootItemFault: ItemRule = (checker, { bytes, keyAt, at, size }) => {
  const { objectid, offset } = DiskKey.read(bytes, keyAt);
  if (objectid === 0 || (objectid === TreeId.RELOC && !isFileTreeId(offset))) return wrongKey('names no tree');
  if (objectid < ObjectId.FIRST_FREE && objectid !== TreeId.FS && offset !== 0) return wrongKey('has an offset');
  if (offset === MAX_U64) return wrongKey('has the offset that stands for any');
  if (size !== RootItem.size && size !== LEGACY_ROOT_ITEM_SIZE) return wrongSize(size);
  const item = decodeRootItem(bytes.subarray(at, at + size));
  const knownFlags = (item.flags % 2) + (hasFlag(item.flags, RootFlag.DEAD) ? RootFlag.DEAD : 0);
  if (item.flags !== knownFlags) return wrongValue('flags', item.flags, 'with bits that Linux does not know');
  if (item.dropProgress.objectid !== 0 && item.dropLevel === 0)
    return wrongValue('dropLevel', 0, 'although a deletion has begun');
  return (
    inFuture(checker, 'generation', item.generation) ??
    inFuture(checker, 'generationV2', item.generationV2) ??
    inFuture(checker, 'lastSnapshot', item.lastSnapshot) ??
    unaligned(checker, 'address', item.address) ??
    aboveLimit(MAX_LEVEL, 'level', item.level) ??
    aboveLimit(item.dropProgress.objectid === 0 ? MAX_LEVEL : item.level, 'dropLevel', item.dropLevel) ??
    (isFileTreeId(objectid) && objectid !== TreeId.RELOC && item.refs > 0
      ? unless(ObjectId.FIRST_FREE, 'rootDirId', item.rootDirId)
      : undefined)
  );
};

export const rootRefFault: ItemRule = (_, { bytes, keyAt, at, size }) => {
  if (!isSubvolumeId(readU64(bytes, keyAt)) || !isSubvolumeId(readU64(bytes, keyAt + 9)))
    return wrongKey('names no subvolume');
  if (size <= RootRefHead.size) return wrongSize(size);
  const { nameLength } = RootRefHead.read(bytes, at);
  return size === RootRefHead.size + nameLength
    ? aboveLimit(MAX_NAME_LENGTH, 'nameLength', nameLength)
    : wrongSize(size);
};

export const quotaStatusFault: ItemRule = (_, { bytes, at, size }) => {
  if (size < QuotaStatus.size) return wrongSize(size);
  const { version, flags } = QuotaStatus.read(bytes, at);
  if (flags & QuotaFlag.SIMPLE_MODE && size < SimpleQuotaStatus.size) return wrongSize(size);
  return unless(1, 'version', version);
};

export const stripeExtentFault: ItemRule = (checker, item) => {
  const { objectid: start, keyOffset: length, size } = item;
  const head = stripeHeadSize(size);
  if (size === head || (size - head) % RaidStride.size !== 0) return wrongSize(size);
  if (length === 0 || !Number.isSafeInteger(start + length)) return wrongValue('length', length, 'which no range has');
  let fault = unaligned(checker, 'address', start) ?? unaligned(checker, 'length', length);
  for (let at = head; at < size; at += RaidStride.size)
    fault ??= unaligned(checker, 'offset', item.u64(at + RaidStride.offsets.offset));
  return fault;
};
