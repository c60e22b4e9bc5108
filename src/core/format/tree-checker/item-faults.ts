// Which items each tree may hold, and the rule for each.
import { readU64, type U64 } from '../../base/numbers.js';
import { BlockGroupItem, DevExtent, DevItem } from '../chunk-items.js';
import { DataRefBody, SharedDataRefBody } from '../extent-items.js';
import { isFileTreeId, ItemType, ObjectId, TreeId } from '../key.js';
import { BalanceItem, DevReplaceItem } from '../operation-items.js';
import { FreeSpaceInfo, QgroupInfo, QgroupLimit, SpaceCacheHeader } from '../space-items.js';
import type { TreeBlock } from '../tree-block.js';
import { type ItemFault, type ItemRule, type TreeChecker, wrongSize } from './context.js';
import {
  entryFault,
  fileExtentFault,
  fileExtentFormFault,
  inodeItemFault,
  inodeRefFault,
  numberedInodeFault,
} from './file-item-faults.js';
import { ItemView } from './item-view.js';
import {
  checksumItemFault,
  chunkItemFault,
  devItemFault,
  extentItemFault,
  keyedReferenceFault,
  quotaStatusFault,
  rootItemFault,
  rootRefFault,
  stripeExtentFault,
} from './space-item-faults.js';

/** The fault of an item that its tree never holds. */
export const MISPLACED: ItemFault = { field: 'key', message: 'this tree holds no item with such a key' };

/** By item type. */
export type TreeRules = readonly (ItemRule | undefined)[];

const anything: ItemRule = () => undefined;

function sized(expected: number, rule = anything): ItemRule {
  return (checker, item) => (item.size === expected ? rule(checker, item) : wrongSize(item.size));
}

function onlyOf(objectid: U64, rule: ItemRule): ItemRule {
  return (checker, item) => (readU64(item.bytes, item.keyAt) === objectid ? rule(checker, item) : MISPLACED);
}

const subvolumeList: ItemRule = (_, { size }) => (size > 0 && size % 8 === 0 ? undefined : wrongSize(size));

/** Linux reads the record of a balance without a look at its size. */
const temporaryItem: ItemRule = (_, { bytes, keyAt, size }) =>
  readU64(bytes, keyAt) === ObjectId.BALANCE && size !== BalanceItem.size ? wrongSize(size) : undefined;

function table(
  entries: Partial<Record<keyof typeof ItemType | 'SPACE_CACHE_HEADER', ItemRule>>,
  others?: ItemRule,
): TreeRules {
  const types: Record<string, number> = { ...ItemType, SPACE_CACHE_HEADER: 0 };
  const checker = Array.from({ length: 256 }, () => others);
  for (const [name, rule] of Object.entries(entries)) checker[types[name]] = rule;
  return checker;
}

const INODES = {
  INODE_ITEM: inodeItemFault,
  INODE_REF: inodeRefFault,
  DIR_ITEM: entryFault,
  DIR_INDEX: entryFault,
  EXTENT_DATA: fileExtentFault,
  ORPHAN_ITEM: onlyOf(ObjectId.ORPHAN, anything),
  SPACE_CACHE_HEADER: onlyOf(ObjectId.FREE_SPACE, sized(SpaceCacheHeader.size)),
};
const CHECKSUMS = { EXTENT_CSUM: onlyOf(ObjectId.EXTENT_CSUM, checksumItemFault) };
const BLOCK_GROUPS = { BLOCK_GROUP_ITEM: sized(BlockGroupItem.size) };

const FILES = { ...INODES, INODE_EXTREF: inodeRefFault, XATTR_ITEM: entryFault };

const FILE_TREE = table({ ...FILES, VERITY_DESC_ITEM: anything, VERITY_MERKLE_ITEM: anything });
const OTHER_TREES = new Map<U64, TreeRules>([
  [
    TreeId.ROOT,
    table({
      ...INODES,
      INODE_ITEM: numberedInodeFault,
      ROOT_ITEM: rootItemFault,
      ROOT_REF: rootRefFault,
      ROOT_BACKREF: rootRefFault,
      TEMPORARY_ITEM: temporaryItem,
    }),
  ],
  [
    TreeId.EXTENT,
    table({
      ...BLOCK_GROUPS,
      EXTENT_ITEM: extentItemFault,
      METADATA_ITEM: extentItemFault,
      TREE_BLOCK_REF: sized(0, keyedReferenceFault),
      SHARED_BLOCK_REF: sized(0, keyedReferenceFault),
      EXTENT_DATA_REF: sized(DataRefBody.size, keyedReferenceFault),
      SHARED_DATA_REF: sized(SharedDataRefBody.size, keyedReferenceFault),
    }),
  ],
  [
    TreeId.CHUNK,
    table({
      DEV_ITEM: onlyOf(ObjectId.DEV_ITEMS, sized(DevItem.size, devItemFault)),
      CHUNK_ITEM: onlyOf(ObjectId.FIRST_CHUNK, chunkItemFault),
    }),
  ],
  [
    TreeId.DEV,
    // At mount, Linux takes any other item among the extents for their end.
    table({
      DEV_EXTENT: sized(DevExtent.size),
      PERSISTENT_ITEM: onlyOf(ObjectId.DEV_STATS, anything),
      DEV_REPLACE: onlyOf(0, sized(DevReplaceItem.size)),
    }),
  ],
  [TreeId.CSUM, table(CHECKSUMS)],
  [
    TreeId.QUOTA,
    table({
      QGROUP_STATUS: onlyOf(0, quotaStatusFault),
      QGROUP_INFO: onlyOf(0, sized(QgroupInfo.size)),
      QGROUP_LIMIT: onlyOf(0, sized(QgroupLimit.size)),
      QGROUP_RELATION: sized(0),
    }),
  ],
  [
    TreeId.UUID,
    // Some versions of mkfs.btrfs made this tree as a copy of an empty subvolume, and left its top folder in.
    table({
      UUID_KEY_SUBVOL: subvolumeList,
      UUID_KEY_RECEIVED_SUBVOL: subvolumeList,
      INODE_ITEM: numberedInodeFault,
      INODE_REF: inodeRefFault,
    }),
  ],
  [
    TreeId.FREE_SPACE,
    table({ FREE_SPACE_INFO: sized(FreeSpaceInfo.size), FREE_SPACE_EXTENT: sized(0), FREE_SPACE_BITMAP: anything }),
  ],
  [TreeId.BLOCK_GROUP, table(BLOCK_GROUPS)],
  [TreeId.RAID_STRIPE, table({ RAID_STRIPE: stripeExtentFault })],
  // A replay verifies where extents point, and then leaves out only their ranges.
  [TreeId.LOG, table({ ...FILES, ...CHECKSUMS, EXTENT_DATA: fileExtentFormFault }, anything)],
]);
const UNKNOWN_TREE = table({}, anything);

export function rulesOfTree(id: U64): TreeRules {
  return isFileTreeId(id) ? FILE_TREE : (OTHER_TREES.get(id) ?? UNKNOWN_TREE);
}

export function faultOfView(checker: TreeChecker, tree: TreeRules, item: ItemView): ItemFault | undefined {
  const rule = tree[item.type];
  return rule ? rule(checker, item) : MISPLACED;
}

/** For a single item. A loop over a leaf moves one view instead. */
export function itemFault(checker: TreeChecker, tree: TreeRules, leaf: TreeBlock, slot: number): ItemFault | undefined {
  return faultOfView(checker, tree, ItemView.of(leaf).moveTo(slot));
}
