// Keeps the groups, their relations and their limits, and counts anew.
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import { Incompat } from '../../../format/features.js';
import { isSubvolumeId, ItemType, key, TreeId } from '../../../format/key.js';
import { QgroupInfo, QgroupLimit, QuotaFlag, QuotaStatus, SimpleQuotaStatus } from '../../../format/space-items.js';
import { encodeQuotaUsage, QUOTA_STATUS_KEY, type Usage } from '../../../refs/quotas.js';
import type { Forest } from '../../../tree/forest.js';

const NO_DATA = Buffer.alloc(0);

/** Returns the status item, if there are quotas. */
export function fixQuotaTree(forest: Forest): Buffer | undefined {
  const tree = forest.findTree(TreeId.QUOTA);
  if (!tree) return undefined;
  const stored = tree.get(QUOTA_STATUS_KEY);
  const hasSimple = forest.volume.has(Incompat.SIMPLE_QUOTA);
  const old = SimpleQuotaStatus.decode(Buffer.concat([stored ?? NO_DATA], SimpleQuotaStatus.size));
  const isSimple = hasSimple && (!stored || (old.flags & QuotaFlag.SIMPLE_MODE) !== 0);
  const fields = {
    version: 1,
    generation: forest.generation,
    flags: QuotaFlag.ON | (isSimple ? QuotaFlag.SIMPLE_MODE : 0),
    rescanProgress: isSimple ? 0 : MAX_U64,
  };
  const status = isSimple
    ? SimpleQuotaStatus.encode({ ...fields, enabledGeneration: old.enabledGeneration })
    : QuotaStatus.encode(fields);
  tree.put(QUOTA_STATUS_KEY, status);

  const keys = Array.from(tree.items(), (item) => item.key);
  const groups = new Set<U64>(
    keys
      .filter(({ type }) => type === ItemType.QGROUP_INFO || type === ItemType.QGROUP_LIMIT)
      .map(({ offset }) => offset),
  );
  for (const root of forest.roots()) if (isSubvolumeId(root.key.objectid)) groups.add(root.key.objectid);
  for (const group of groups) {
    tree.put(key(0, ItemType.QGROUP_INFO, group), QgroupInfo.encode({ generation: forest.generation }));
    if (!tree.get(key(0, ItemType.QGROUP_LIMIT, group)))
      tree.put(key(0, ItemType.QGROUP_LIMIT, group), QgroupLimit.encode({}));
  }
  for (const relation of keys.filter(({ type }) => type === ItemType.QGROUP_RELATION)) {
    const isSound =
      groups.has(relation.objectid) &&
      groups.has(relation.offset) &&
      BigInt(relation.objectid) >> 48n !== BigInt(relation.offset) >> 48n;
    if (isSound) tree.put(key(relation.offset, relation.type, relation.objectid), NO_DATA);
    else tree.delete(relation);
  }
  return status;
}

export function storeQuotaUsage(forest: Forest, usage: ReadonlyMap<U64, Usage>): void {
  const tree = forest.tree(TreeId.QUOTA);
  for (const [group, counted] of usage) {
    const infoKey = key(0, ItemType.QGROUP_INFO, group);
    if (tree.get(infoKey)) tree.put(infoKey, encodeQuotaUsage(forest.generation, counted));
  }
}
