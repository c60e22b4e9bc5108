// The items that account for space: extents and their references, block groups, free space and quotas.
import { DamageError } from '../../../base/errors.js';
import type { U64 } from '../../../base/numbers.js';
import { BlockGroupItem } from '../../../format/chunk-items.js';
import {
  DataRefBody,
  ExtentFlag,
  ExtentItemHead,
  SharedDataRefBody,
  TreeBlockInfo,
} from '../../../format/extent-items.js';
import { hasFeature } from '../../../format/features.js';
import { ItemType, itemTypeName } from '../../../format/key.js';
import {
  FreeSpaceInfo,
  QgroupInfo,
  QgroupLimit,
  QuotaFlag,
  QuotaStatus,
  SimpleQuotaStatus,
} from '../../../format/space-items.js';
import { struct, u8, wide } from '../../../format/struct.js';
import { type ItemReader, type ItemView, keyOnlyView, structView, view } from './item-view.js';
import { flagList, groupFlagsText, idText, putKey } from './notation.js';

const RefType = struct('reference type', { type: u8 });
const RootOwner = struct('reference', { root: wide });
const ParentOwner = struct('reference', { parent: wide });
const SharedDataRef = struct('reference', { ...ParentOwner.fields, ...SharedDataRefBody.fields });

function signed(value: U64): string {
  return String(BigInt.asIntN(64, BigInt(value)));
}

const dataRefView = structView(DataRefBody, (out, { root, inode, offset, count }) => {
  out.put`\t\textent data backref root ${idText(root)} objectid ${inode} offset ${offset} count ${count}\n`;
});

const ownerRefView = structView(RootOwner, (out, { root }) => out.put`\t\textent owner root ${idText(root)}\n`);

/** What follows each type's byte inside an extent item. */
const INLINE_REF_VIEWS: Readonly<Record<number, ItemView<object> | undefined>> = {
  [ItemType.EXTENT_OWNER_REF]: ownerRefView,
  [ItemType.EXTENT_DATA_REF]: dataRefView,
  [ItemType.TREE_BLOCK_REF]: structView(RootOwner, (out, { root }) => {
    out.put`\t\ttree block backref root ${idText(root)}\n`;
  }),
  [ItemType.SHARED_BLOCK_REF]: structView(ParentOwner, (out, { parent }) => {
    out.put`\t\tshared block backref parent ${parent}\n`;
  }),
  [ItemType.SHARED_DATA_REF]: structView(SharedDataRef, (out, { parent, count }) => {
    out.put`\t\tshared data backref parent ${parent} count ${count}\n`;
  }),
};

function takeInlineRef(item: ItemReader): { type: number; typeName: string } {
  const type = Number(item.take(RefType).type);
  const body = INLINE_REF_VIEWS[type]?.read(item);
  if (!body) throw new DamageError(`it holds a reference of the unknown type ${type}`);
  return { type, typeName: itemTypeName(type), ...body };
}

const extentFlagsText = flagList(ExtentFlag);

const extentView = view(
  (item) => {
    const { refs, generation, flags } = item.take(ExtentItemHead);
    const hasInfo = item.key.type === ItemType.EXTENT_ITEM && hasFeature(flags, ExtentFlag.TREE_BLOCK);
    const blockInfo = hasInfo ? item.take(TreeBlockInfo) : undefined;
    return { refs, generation, flags, blockInfo, inline: item.takeAll(takeInlineRef) };
  },
  (out, { refs, generation, flags, blockInfo, inline }, item) => {
    out.put`\t\trefs ${refs} gen ${generation} flags ${extentFlagsText(flags)}\n`;
    if (blockInfo) {
      out.put`\t\ttree block `;
      putKey(out, blockInfo.firstKey);
      out.put` level ${blockInfo.level}\n`;
    }
    if (item.key.type === ItemType.METADATA_ITEM) out.put`\t\ttree block skinny level ${item.key.offset}\n`;
    for (const ref of inline) INLINE_REF_VIEWS[ref.type]?.print(out, ref, item);
  },
);

const { ON, RESCAN, ...otherQuotaFlags } = QuotaFlag;
const quotaFlagsText = flagList({ ON, SCANNING: RESCAN, ...otherQuotaFlags });

export const SPACE_VIEWS = {
  EXTENT_ITEM: extentView,
  METADATA_ITEM: extentView,
  EXTENT_OWNER_REF: ownerRefView,
  TREE_BLOCK_REF: keyOnlyView('tree block backref'),
  EXTENT_DATA_REF: dataRefView,
  SHARED_BLOCK_REF: keyOnlyView('shared block backref'),
  SHARED_DATA_REF: structView(SharedDataRefBody, (out, { count }) => {
    out.put`\t\tshared data backref count ${count}\n`;
  }),
  BLOCK_GROUP_ITEM: structView(BlockGroupItem, (out, { used, chunkObjectid, flags }) => {
    out.put`\t\tblock group used ${used} chunk_objectid ${chunkObjectid} flags ${groupFlagsText(flags)}\n`;
  }),
  FREE_SPACE_INFO: structView(FreeSpaceInfo, (out, { extentCount, flags }) => {
    out.put`\t\tfree space info extent count ${extentCount} flags ${flags}\n`;
  }),
  FREE_SPACE_EXTENT: keyOnlyView('free space extent'),
  FREE_SPACE_BITMAP: view(
    (item) => ({ bitmap: item.takeHex() }),
    (out) => out.put`\t\tfree space bitmap\n`,
  ),
  QGROUP_STATUS: view(
    (item) => (item.left > QuotaStatus.size ? item.take(SimpleQuotaStatus) : item.take(QuotaStatus)),
    (out, status) => {
      const { version, generation, flags, rescanProgress } = status;
      const names = quotaFlagsText(flags);
      const state = hasFeature(flags, ON) ? names : ['OFF', names].filter(Boolean).join('|');
      out.put`\t\tversion ${version} generation ${generation} flags ${state} scan ${rescanProgress}`;
      if (hasFeature(flags, QuotaFlag.SIMPLE_MODE) && 'enabledGeneration' in status) {
        out.put` enable_gen ${String(status.enabledGeneration)}`;
      }
      out.put`\n`;
    },
  ),
  QGROUP_INFO: structView(QgroupInfo, (out, info) => {
    out.put`\t\tgeneration ${info.generation}\n`;
    out.put`\t\treferenced ${info.referenced} referenced_compressed ${info.referencedCompressed}\n`;
    out.put`\t\texclusive ${info.exclusive} exclusive_compressed ${info.exclusiveCompressed}\n`;
  }),
  QGROUP_LIMIT: structView(QgroupLimit, (out, limit) => {
    out.put`\t\tflags ${limit.flags.toString(16)}\n`;
    out.put`\t\tmax_referenced ${signed(limit.maxReferenced)} max_exclusive ${signed(limit.maxExclusive)}\n`;
    out.put`\t\trsv_referenced ${signed(limit.reservedReferenced)} rsv_exclusive ${signed(limit.reservedExclusive)}\n`;
  }),
  QGROUP_RELATION: keyOnlyView(),
};
