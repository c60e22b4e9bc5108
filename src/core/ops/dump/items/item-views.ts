// The view of each type of item. A new type needs one entry here; the compiler insists on it.
import { ItemType } from '../../../format/key.js';
import * as device from './device-views.js';
import * as file from './file-views.js';
import { type ItemView, keyOnlyView, opaqueView } from './item-view.js';
import * as root from './root-views.js';
import * as space from './space-views.js';

const VIEWS: Readonly<Record<keyof typeof ItemType, ItemView>> = {
  INODE_ITEM: file.inodeView,
  INODE_REF: file.inodeRefView,
  INODE_EXTREF: file.inodeExtrefView,
  XATTR_ITEM: file.dirEntryView,
  VERITY_DESC_ITEM: file.verityDescriptorView,
  VERITY_MERKLE_ITEM: opaqueView,
  ORPHAN_ITEM: keyOnlyView('orphan item'),
  DIR_LOG_ITEM: file.dirLogView,
  DIR_LOG_INDEX: file.dirLogView,
  DIR_ITEM: file.dirEntryView,
  DIR_INDEX: file.dirEntryView,
  EXTENT_DATA: file.fileExtentView,
  EXTENT_CSUM: file.checksumView,
  ROOT_ITEM: root.rootItemView,
  ROOT_BACKREF: root.rootRefView('backref'),
  ROOT_REF: root.rootRefView('ref'),
  EXTENT_ITEM: space.extentView,
  METADATA_ITEM: space.extentView,
  EXTENT_OWNER_REF: space.ownerRefView,
  TREE_BLOCK_REF: keyOnlyView('tree block backref'),
  EXTENT_DATA_REF: space.dataRefView,
  SHARED_BLOCK_REF: keyOnlyView('shared block backref'),
  SHARED_DATA_REF: space.sharedDataRefView,
  BLOCK_GROUP_ITEM: space.blockGroupView,
  FREE_SPACE_INFO: space.freeSpaceInfoView,
  FREE_SPACE_EXTENT: keyOnlyView('free space extent'),
  FREE_SPACE_BITMAP: space.freeSpaceBitmapView,
  DEV_EXTENT: device.deviceExtentView,
  DEV_ITEM: device.deviceView,
  CHUNK_ITEM: device.chunkView,
  RAID_STRIPE: device.raidStripeView,
  QGROUP_STATUS: space.quotaStatusView,
  QGROUP_INFO: space.qgroupInfoView,
  QGROUP_LIMIT: space.qgroupLimitView,
  QGROUP_RELATION: keyOnlyView(),
  TEMPORARY_ITEM: root.temporaryView,
  PERSISTENT_ITEM: device.persistentView,
  DEV_REPLACE: device.deviceReplaceView,
  UUID_KEY_SUBVOL: root.uuidView,
  UUID_KEY_RECEIVED_SUBVOL: root.uuidView,
  STRING_ITEM: root.stringView,
};

const viewsByType = Array<ItemView>(256).fill(opaqueView).fill(root.untypedView, 0, 1);
for (const [name, type] of Object.entries(ItemType)) viewsByType[type] = VIEWS[name as keyof typeof ItemType];

export function viewOf(type: number): ItemView {
  return viewsByType[type];
}
