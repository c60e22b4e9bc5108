// A file extent item repeats itself, and the extent tree repeats it. That mends most damage to one field.
import { orDamage } from '../base/errors.js';
import { alignDown, alignUp, type Logical, u64, type U64 } from '../base/numbers.js';
import type { StoredExtent } from '../check/stored-extents.js';
import { CODECS, decompress } from '../format/compression.js';
import { FileExtentHead, FileExtentItem, FileExtentType, MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { ItemType, TreeId } from '../format/key.js';
import type { Item } from '../format/tree-block.js';
import { faultOfItem } from './item-fault.js';
import type { Workshop } from './workshop.js';

/** The codec that can inflate the bytes, or zero, and how many they then are. */
export function codecOf({ volume }: Workshop, stored: Buffer): { compression: number; size: number } {
  const inflates = (type: number): boolean =>
    orDamage(() => decompress(type, stored, MAX_COMPRESSED_SIZE, volume.sectorSize)) instanceof Buffer;
  const codec = CODECS.find(({ type }) => inflates(type));
  if (!codec) return { compression: 0, size: stored.length };
  return {
    compression: codec.type,
    size: codec.decompress(stored, Buffer.alloc(MAX_COMPRESSED_SIZE), volume.sectorSize),
  };
}

function mendInline(workshop: Workshop, { key, data }: Item): Item {
  const { sectorSize } = workshop.volume;
  const head = FileExtentHead.decode(data);
  const stored = data.subarray(FileExtentHead.size);
  const compression = head.compression > CODECS.length ? codecOf(workshop, stored).compression : head.compression;
  const ramBytes =
    compression === 0 ? stored.length : head.ramBytes > 0 && head.ramBytes <= sectorSize ? head.ramBytes : sectorSize;
  const mended = FileExtentHead.encode({
    generation: Math.min(head.generation, workshop.volume.superblock.generation),
    type: FileExtentType.INLINE,
    compression,
    ramBytes,
  });
  return { key: { ...key, offset: 0 }, data: Buffer.concat([mended, stored]) };
}

/** The one extent that the extent tree gives to this pointer, where it does not know the one that the item names. */
export function betterExtent(workshop: Workshop, { key, data }: Item, leaf: Logical): StoredExtent | undefined {
  const { oldExtents, underused } = workshop;
  const { diskAddress, diskLength, offset } = FileExtentItem.decode(data);
  if (diskAddress === 0 || oldExtents.hasData(diskAddress, diskLength)) return undefined;
  const own = oldExtents.dataOfFile(key.objectid, u64(BigInt(key.offset) - BigInt(offset)));
  // It may be the extent tree that has lost an item. Then the others have all their pointers, and are not ours.
  const isSound = !faultOfItem(workshop, TreeId.FS, { key, data });
  const isPossible = ({ address, length }: StoredExtent): boolean => {
    const chunk = workshop.volume.chunks.find(address);
    return chunk !== undefined && length > 0 && address + length <= chunk.start + chunk.length;
  };
  const candidates = [...own, ...oldExtents.dataOfLeaf(leaf)].filter(
    (extent) => isPossible(extent) && (!isSound || underused.has(extent.address)),
  );
  const fitting = [
    candidates.filter(({ address }) => address === diskAddress),
    candidates.filter(({ length }) => length === diskLength),
  ];
  return fitting.find((found) => found.length === 1)?.[0];
}

/** How far into its extent the extent tree says that this item starts. */
function recordedOffset({ oldExtents }: Workshop, address: Logical, inode: U64, position: number): number | undefined {
  const refs = oldExtents.byAddress
    .get(address)
    ?.refs.filter((ref) => ref.type === ItemType.EXTENT_DATA_REF && ref.inode === inode);
  const offsets = new Set(refs?.map((ref) => position - Number(BigInt.asIntN(64, BigInt(ref.offset)))));
  return offsets.size === 1 ? [...offsets][0] : undefined;
}

function mendRegular(workshop: Workshop, item: Item, leaf: Logical): Item | undefined {
  const { volume } = workshop;
  const { sectorSize } = volume;
  const found = FileExtentItem.decode(item.data);
  if (found.diskAddress === 0) return undefined;
  const position = alignDown(Number(item.key.offset), sectorSize);
  const better = betterExtent(workshop, item, leaf);
  const [diskAddress, diskLength] = better ? [better.address, better.length] : [found.diskAddress, found.diskLength];
  const type = found.type === FileExtentType.PREALLOC && found.compression === 0 ? found.type : FileExtentType.REGULAR;
  let { compression } = found;
  if (compression > CODECS.length) {
    const stored = Buffer.alloc(Math.min(diskLength, MAX_COMPRESSED_SIZE));
    compression =
      found.ramBytes === diskLength || orDamage(() => volume.readCopy(diskAddress, stored, 0))
        ? 0
        : codecOf(workshop, stored).compression;
  }
  const isWithin = (value: number | undefined, limit: number): value is number =>
    value !== undefined && value >= 0 && value % sectorSize === 0 && value <= limit;
  const limit = compression === 0 ? diskLength : MAX_COMPRESSED_SIZE;
  const offsets = [recordedOffset(workshop, diskAddress, item.key.objectid, position), found.offset];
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
export function mendFileExtent(workshop: Workshop, item: Item, leaf: Logical): Item | undefined {
  const { data } = item;
  if (data.length <= FileExtentHead.size) return undefined;
  const { type, ramBytes } = FileExtentHead.decode(data);
  const mayBeRegular = data.length === FileExtentItem.size && ramBytes % workshop.volume.sectorSize === 0;
  const isInline = data.length !== FileExtentItem.size || (type === FileExtentType.INLINE && !mayBeRegular);
  return isInline ? mendInline(workshop, item) : mendRegular(workshop, item, leaf);
}
