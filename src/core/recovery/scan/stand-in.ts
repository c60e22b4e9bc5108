// A superblock for a device that has none left. It names no root, so all trees are found by the scan.
import type { ByteString } from '../../base/byte-string.js';
import { NULL_UUID } from '../../base/environment.js';
import { alignDown, KIB, type U64 } from '../../base/numbers.js';
import { placeIn } from '../../device/containers/find-partition.js';
import { type Chunk, DevItem } from '../../format/chunk-items.js';
import { CompatRo, Incompat } from '../../format/features.js';
import { ItemType, ObjectId, TreeId } from '../../format/key.js';
import { Superblock, SUPERBLOCK_MAGIC, SUPERBLOCK_OFFSETS, SuperFlag } from '../../format/superblock.js';
import type { BlockIndex } from './block-index.js';
import { NODE_SIZES } from './find-blocks.js';
import type { DevicePlace, DiskBlocks } from './place-devices.js';

/** Each of these only allows something, so it is safe where the file system never used it. */
const PERMISSIVE =
  Incompat.MIXED_BACKREF |
  Incompat.COMPRESS_LZO |
  Incompat.COMPRESS_ZSTD |
  Incompat.EXTENDED_IREF |
  Incompat.SKINNY_METADATA |
  Incompat.NO_HOLES;
const USUAL_SECTOR = 4 * KIB;
const MAX_CHUNK_LEAVES = 2048;

/** Linux writes file trees at any time, and the root and extent trees mostly when it commits. */
export function lastCommitIn(index: BlockIndex): number {
  const { newest } = index;
  const isUnfinished = [TreeId.ROOT, TreeId.EXTENT].every((id) => index.newestOf(id) === newest - 1);
  return isUnfinished ? newest - 1 : newest;
}

export function standInDevItem(
  blocks: DiskBlocks,
  chunks: readonly Chunk[],
  { disk, start, devid }: DevicePlace,
): DevItem {
  for (const { key, data } of blocks.items(TreeId.CHUNK, ItemType.DEV_ITEM, MAX_CHUNK_LEAVES))
    if (key.offset === devid && data.length === DevItem.size) return DevItem.decode(data);
  const { fsid } = blocks.format;
  const stripe = chunks
    .flatMap(({ stripes }) => stripes)
    .find((each) => each.devid === devid && each.deviceUuid !== NULL_UUID);
  const { size } = placeIn(blocks.disks[disk], { offset: start }, false);
  return DevItem.create({
    devid,
    fsid,
    uuid: stripe?.deviceUuid ?? fsid.slice(0, -8) + (devid >>> 0).toString(16).padStart(8, '0'),
    totalBytes: alignDown(size, USUAL_SECTOR),
    ioAlign: USUAL_SECTOR,
    ioWidth: USUAL_SECTOR,
    sectorSize: USUAL_SECTOR,
  });
}

export function standInSuperblock({ format, index, disks }: DiskBlocks, devices: readonly DevItem[]): Superblock {
  const { nodeSize } = format;
  const generation = lastCommitIn(index);
  const has = (id: U64): boolean => index.newestOf(id) > 0;
  const stated = devices[0].sectorSize;
  const sectorSize = NODE_SIZES.includes(stated) && stated <= nodeSize ? stated : USUAL_SECTOR;
  const spaceTrees = CompatRo.FREE_SPACE_TREE | CompatRo.FREE_SPACE_TREE_VALID;
  return Superblock.create({
    ...format,
    magic: SUPERBLOCK_MAGIC as ByteString,
    offset: SUPERBLOCK_OFFSETS[1],
    flags: SuperFlag.WRITTEN,
    generation,
    totalBytes: devices.reduce((sum, { totalBytes }) => sum + totalBytes, 0),
    deviceCount: devices.length,
    rootDirObjectid: ObjectId.ROOT_TREE_DIR,
    sectorSize,
    stripeSize: sectorSize,
    leafSize: nodeSize,
    compatRo: spaceTrees | (has(TreeId.BLOCK_GROUP) ? CompatRo.BLOCK_GROUP_TREE : 0),
    incompat:
      PERMISSIVE |
      (nodeSize > USUAL_SECTOR ? Incompat.BIG_METADATA : 0) |
      (has(TreeId.RAID_STRIPE) ? Incompat.RAID_STRIPE_TREE : 0) |
      (disks.some(({ zones }) => zones) ? Incompat.ZONED : 0),
  });
}
