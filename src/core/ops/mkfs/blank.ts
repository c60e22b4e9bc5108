// A file system before its first commit: a superblock that points nowhere, and the trees that every one has.
import { recordChunk } from '../../alloc/chunks.js';
import type { ByteString } from '../../base/byte-string.js';
import { type Environment, NULL_UUID, type Time, type Uuid } from '../../base/environment.js';
import { KIB, MAX_U64, type U64 } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import { RangeSet } from '../../base/ranges.js';
import type { Device } from '../../device/device.js';
import { type Chunk, DevItem } from '../../format/chunk-items.js';
import { Incompat } from '../../format/features.js';
import { InodeItem, newInodeItem } from '../../format/inode-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../format/key.js';
import { RootItem } from '../../format/root-items.js';
import { QuotaFlag, QuotaStatus, SimpleQuotaStatus } from '../../format/space-items.js';
import { Superblock, SUPERBLOCK_MAGIC, SuperFlag } from '../../format/superblock.js';
import { InodeTree } from '../../fs/read/inode-tree.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { createSubvolumeTree, TOP_FOLDER_REF } from '../../fs/subvolume/roots.js';
import { addRef } from '../../fs/write/items/names.js';
import { QUOTA_STATUS_KEY } from '../../refs/quotas.js';
import { Transaction } from '../../transaction/transaction.js';
import { Forest } from '../../tree/forest.js';
import { type Member, Volume } from '../../volume/volume.js';
import { featureBits } from './options/features.js';
import type { Settings } from './options/settings.js';

const QUOTA_VERSION = 1;

export function blankVolume(
  devices: readonly Device[],
  sizes: readonly number[],
  settings: Settings,
  environment: Environment,
  observer: Observer,
): Volume {
  const { sectorSize, nodeSize, features } = settings;
  const fsid = settings.uuid ?? environment.newUuid();
  const items = sizes.map((totalBytes, index) =>
    DevItem.create({
      devid: index + 1,
      totalBytes,
      ioAlign: sectorSize,
      ioWidth: sectorSize,
      sectorSize,
      uuid: settings.deviceUuid ?? environment.newUuid(),
      fsid,
    }),
  );
  const superblock = Superblock.create({
    fsid,
    flags: SuperFlag.WRITTEN,
    magic: SUPERBLOCK_MAGIC as ByteString,
    totalBytes: items.reduce((sum, { totalBytes }) => sum + totalBytes, 0),
    rootDirObjectid: ObjectId.ROOT_TREE_DIR,
    deviceCount: devices.length,
    sectorSize,
    nodeSize,
    leafSize: nodeSize,
    stripeSize: sectorSize,
    compatRo: featureBits(features, 'compatRo'),
    incompat:
      featureBits(features, 'incompat') |
      Incompat.MIXED_BACKREF |
      (nodeSize > 4 * KIB ? Incompat.BIG_METADATA : 0) |
      (settings.compression?.codec.feature ?? 0),
    checksumType: settings.checksum.type,
    label: settings.label,
    // All ones asks Linux for space cache v1, which zoned file systems cannot have.
    cacheGeneration: features.has('free-space-tree') || features.has('zoned') ? 0 : MAX_U64,
  });
  const members = items.map((item, index): [number, Member] => [
    item.devid,
    { device: devices[index], superblock: { ...superblock, device: item }, isSeed: false, isStale: false },
  ]);
  return new Volume(superblock, new Map(members), observer);
}

/** The top folder of a tree that is no subvolume. */
function addBareFolder(forest: Forest, treeId: U64, inode: number, time: Time): InodeTree {
  const inodes = new InodeTree(forest.tree(treeId));
  inodes.tree.put(key(inode, ItemType.INODE_ITEM), InodeItem.encode(newInodeItem(forest.generation, time)));
  addRef(inodes, inode, { ...TOP_FOLDER_REF, parent: inode });
  return inodes;
}

function quotaStatus({ generation }: Forest, isSimple: boolean): Buffer {
  const status = { version: QUOTA_VERSION, generation, flags: QuotaFlag.ON };
  return isSimple
    ? SimpleQuotaStatus.encode({
        ...status,
        flags: QuotaFlag.ON | QuotaFlag.SIMPLE_MODE,
        enabledGeneration: generation,
      })
    : QuotaStatus.encode(status);
}

/** Starts afresh, with all trees but the subvolumes. Nothing more is allocated in `filledChunks`. */
export function blankTransaction(
  volume: Volume,
  { features }: Settings,
  { chunkTreeUuid, time }: { chunkTreeUuid: Uuid; time: Time },
  filledChunks: readonly Chunk[],
): Transaction {
  const forest = new Forest(volume);
  forest.createTree(TreeId.ROOT);
  forest.createTree(TreeId.CHUNK);
  const hasQuotas = features.has('quota') || features.has('squota');
  const ids: number[] = [TreeId.EXTENT, TreeId.DEV, TreeId.CSUM, TreeId.UUID];
  if (features.has('free-space-tree')) ids.push(TreeId.FREE_SPACE);
  if (features.has('block-group-tree')) ids.push(TreeId.BLOCK_GROUP);
  if (features.has('raid-stripe-tree')) ids.push(TreeId.RAID_STRIPE);
  if (hasQuotas) ids.push(TreeId.QUOTA);
  for (const id of ids) {
    forest.createTree(id);
    forest.putRoot({ key: key(id, ItemType.ROOT_ITEM), item: RootItem.create({ refs: 1 }) });
  }
  if (hasQuotas) forest.tree(TreeId.QUOTA).put(QUOTA_STATUS_KEY, quotaStatus(forest, features.has('squota')));
  const roots = addBareFolder(forest, TreeId.ROOT, ObjectId.ROOT_TREE_DIR, time);
  addRef(roots, TreeId.FS, { parent: ObjectId.ROOT_TREE_DIR, index: 0, name: 'default' as ByteString });
  createSubvolumeTree(forest, TreeId.DATA_RELOC, { uuid: NULL_UUID, time });
  addBareFolder(forest, TreeId.DATA_RELOC, TOP_FOLDER, time);
  for (const { superblock } of volume.members.values()) forest.putDevItem(superblock.device);
  for (const chunk of filledChunks) recordChunk(forest, chunk, chunkTreeUuid);
  const occupancy = { freeSpace: () => new RangeSet(), verifyFree() {} };
  const transaction = new Transaction(forest, { occupancy, chunkTreeUuid });
  for (const chunk of filledChunks) transaction.groups.add(chunk);
  return transaction;
}

/** Sets how much of each device the file system has. */
export function setDeviceSizes({ forest, superblock }: Transaction, sizes: readonly number[]): void {
  superblock.totalBytes = 0;
  for (const item of forest.devItems().values()) {
    forest.putDevItem({ ...item, totalBytes: sizes[item.devid - 1] });
    superblock.totalBytes += sizes[item.devid - 1];
  }
  forest.volume.superblock.totalBytes = superblock.totalBytes;
}
