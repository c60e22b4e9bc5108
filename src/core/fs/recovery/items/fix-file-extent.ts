// A file extent item repeats itself, and the extent tree repeats it. That mends most damage to one field.
import { orDamage } from '../../../base/errors.js';
import { alignDown, alignUp, type Logical, type U64 } from '../../../base/numbers.js';
import { CODECS, decompress } from '../../../format/codecs/compression.js';
import {
  FileExtentHead,
  FileExtentItem,
  FileExtentType,
  MAX_COMPRESSED_SIZE,
} from '../../../format/file-extent-item.js';
import { TreeId } from '../../../format/key.js';
import type { Item } from '../../../format/tree-block.js';
import type { RecoveryContext } from '../context.js';
import type { OldExtent } from '../old-extents.js';
import { faultOfItem } from './item-fault.js';

/** The codec that can inflate the bytes, or zero, and how many they then are. */
export function codecOf({ volume }: RecoveryContext, stored: Buffer): { compression: number; size: number } {
  const inflates = (type: number): boolean =>
    orDamage(() => decompress(type, stored, MAX_COMPRESSED_SIZE, volume.sectorSize)) instanceof Buffer;
  const codec = CODECS.find(({ type }) => inflates(type));
  if (!codec) return { compression: 0, size: stored.length };
  return {
    compression: codec.type,
    size: codec.decompress(stored, Buffer.alloc(MAX_COMPRESSED_SIZE), volume.sectorSize),
  };
}

function fixInline(context: RecoveryContext, { key, data }: Item): Item {
  const { sectorSize } = context.volume;
  const head = FileExtentHead.decode(data);
  const stored = data.subarray(FileExtentHead.size);
  const compression = head.compression > CODECS.length ? codecOf(context, stored).compression : head.compression;
  const ramBytes =
    compression === 0 ? stored.length : head.ramBytes > 0 && head.ramBytes <= sectorSize ? head.ramBytes : sectorSize;
  const fixed = FileExtentHead.encode({
    generation: Math.min(head.generation, context.volume.superblock.generation),
    type: FileExtentType.INLINE,
    compression,
    ramBytes,
  });
  return { key: { ...key, offset: 0 }, data: Buffer.concat([fixed, stored]) };
}

/** Whether the extent tree has the item's extent, but counts no such pointer to it. */
export function isDisputed({ oldExtents }: RecoveryContext, { key, data }: Item, leaf: Logical): boolean {
  const { diskAddress, diskLength, offset } = FileExtentItem.decode(data);
  const extent = oldExtents.data(diskAddress, diskLength);
  if (!extent) return false;
  for (const { owner, inode, origin } of oldExtents.holdersOf(extent))
    if (inode === 0 ? owner === leaf : inode === key.objectid && origin === Number(key.offset) - offset) return false;
  return true;
}

/** The one extent that the extent tree gives to this pointer, where that is not the one that the item names. */
export function betterExtent(context: RecoveryContext, item: Item, leaf: Logical): OldExtent | undefined {
  const { oldExtents, underused } = context;
  const { diskAddress, diskLength, ramBytes, offset, compression } = FileExtentItem.decode(item.data);
  if (diskAddress === 0) return undefined;
  const isKnown = oldExtents.data(diskAddress, diskLength) !== undefined;
  if (isKnown && !(underused.has(diskAddress) && isDisputed(context, item, leaf))) return undefined;
  const own = oldExtents.dataOfFile(Number(item.key.objectid), Number(item.key.offset) - offset);
  // It may be the extent tree that has lost an item. Then the others have all their pointers, and are not ours.
  const isSound = !faultOfItem(context, TreeId.FS, item);
  if (isSound && context.hasLostBlocks) return undefined;
  const candidates = [...own, ...oldExtents.dataOfLeaf(leaf)].filter(
    ({ address, isPossible }) => isPossible && (!isSound || underused.has(address)),
  );
  const runsIntoNext = !oldExtents.within({ start: diskAddress + 1, end: diskAddress + diskLength }).next().done;
  // Plain data has its length twice in the item. Compressed data is the worse for losing its end than for gaining one.
  const isLengthWrong = ({ length }: OldExtent): boolean =>
    !isSound || runsIntoNext || (compression === 0 ? ramBytes !== diskLength : diskLength < length);
  const fitting = [
    candidates.filter((extent) => extent.address === diskAddress && !isKnown && isLengthWrong(extent)),
    candidates.filter(({ address, length }) => address !== diskAddress && length === diskLength),
  ];
  return fitting.find((found) => found.length === 1)?.[0];
}

/** How far into its extent the extent tree says that this item starts. */
function recordedOffset(
  { oldExtents }: RecoveryContext,
  address: Logical,
  inode: U64,
  position: number,
): number | undefined {
  const extent = oldExtents.at(address);
  const holders = extent ? oldExtents.holdersOf(extent).filter((holder) => holder.inode === inode) : [];
  const offsets = new Set(holders.map(({ origin }) => position - origin));
  return offsets.size === 1 ? [...offsets][0] : undefined;
}

function fixRegular(context: RecoveryContext, item: Item, leaf: Logical): Item | undefined {
  const { volume } = context;
  const { sectorSize } = volume;
  const found = FileExtentItem.decode(item.data);
  if (found.diskAddress === 0) return undefined;
  const position = alignDown(Number(item.key.offset), sectorSize);
  const better = betterExtent(context, item, leaf);
  const [diskAddress, diskLength] = better ? [better.address, better.length] : [found.diskAddress, found.diskLength];
  const type = found.type === FileExtentType.PREALLOC && found.compression === 0 ? found.type : FileExtentType.REGULAR;
  let { compression } = found;
  if (compression > CODECS.length || (compression === 0 && found.ramBytes > diskLength && found.length > diskLength)) {
    const stored = Buffer.alloc(Math.min(diskLength, MAX_COMPRESSED_SIZE));
    compression =
      found.ramBytes === diskLength || orDamage(() => volume.readCopy(diskAddress, stored, 0))
        ? 0
        : codecOf(context, stored).compression;
  }
  const isWithin = (value: number | undefined, limit: number): value is number =>
    value !== undefined && value >= 0 && value % sectorSize === 0 && value <= limit;
  const limit = compression === 0 ? diskLength : MAX_COMPRESSED_SIZE;
  const offsets = [recordedOffset(context, diskAddress, item.key.objectid, position), found.offset];
  const offset = offsets.find((value) => isWithin(value, limit - sectorSize)) ?? 0;
  const ramBytes =
    compression !== 0 && isWithin(found.ramBytes, limit) && found.ramBytes >= offset + found.length
      ? found.ramBytes
      : limit;
  const length = Math.min(alignUp(found.length, sectorSize) || Infinity, ramBytes - offset);
  const data = FileExtentItem.encode({
    generation: Math.min(found.generation, volume.superblock.generation),
    type,
    compression,
    diskAddress,
    diskLength,
    ramBytes,
    offset,
    length,
  });
  return { key: { ...item.key, offset: position }, data };
}

/** The likeliest meaning of a damaged item. Holes are left out, to be recorded again with the rest of their file. */
export function fixFileExtent(context: RecoveryContext, item: Item, leaf: Logical): Item | undefined {
  const { data } = item;
  if (data.length <= FileExtentHead.size) return undefined;
  const { type, ramBytes } = FileExtentHead.decode(data);
  const mayBeRegular = data.length === FileExtentItem.size && ramBytes % context.volume.sectorSize === 0;
  const isInline = data.length !== FileExtentItem.size || (type === FileExtentType.INLINE && !mayBeRegular);
  return isInline ? fixInline(context, item) : fixRegular(context, item, leaf);
}
