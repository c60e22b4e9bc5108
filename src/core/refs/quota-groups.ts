// The quota group that each subvolume has. Its numbers are kept by `Quotas`.
import type { U64 } from '../base/numbers.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { QgroupInfo, QgroupLimit } from '../format/space-items.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import { isSimpleMode, QUOTA_STATUS_KEY } from './quotas.js';

const NO_DATA = Buffer.alloc(0);

/** A group's id has its level in the bits from here on. */
export const QUOTA_LEVEL_SHIFT = 48n;

/** As `btrfs qgroup` writes it: the level, and the number within that. */
export function formatQuotaGroup(id: U64): string {
  return `${BigInt(id) >> QUOTA_LEVEL_SHIFT}/${BigInt.asUintN(Number(QUOTA_LEVEL_SHIFT), BigInt(id))}`;
}

/** A subvolume's group has no members, so all its relations lead upwards. */
function groupsAbove(tree: Tree, id: number): U64[] {
  return Array.from(tree.itemsOfType(id, ItemType.QGROUP_RELATION), (item) => item.key.offset);
}

function isSimple(tree: Tree): boolean {
  const status = tree.get(QUOTA_STATUS_KEY);
  return status !== undefined && isSimpleMode(status);
}

/** Does nothing without quotas. A group that was made in advance keeps its limit and its place. Returns whether it is new. */
export function addQuotaGroup(forest: Forest, id: number, parent?: number): boolean {
  const tree = forest.findTree(TreeId.QUOTA);
  if (!tree?.get(QUOTA_STATUS_KEY) || tree.get(key(0, ItemType.QGROUP_INFO, id))) return false;
  tree.put(key(0, ItemType.QGROUP_INFO, id), QgroupInfo.encode({ generation: forest.generation }));
  tree.put(key(0, ItemType.QGROUP_LIMIT, id), QgroupLimit.encode({}));
  for (const group of parent !== undefined && isSimple(tree) ? groupsAbove(tree, parent) : []) {
    tree.put(key(id, ItemType.QGROUP_RELATION, group), NO_DATA);
    tree.put(key(group, ItemType.QGROUP_RELATION, id), NO_DATA);
  }
  return true;
}

/** Linux gives a snapshot the limits of its source, except under simple quotas, where it starts out empty. */
export function inheritQuotaLimit(forest: Forest, source: number, snapshot: number): void {
  const tree = forest.findTree(TreeId.QUOTA);
  const limit = tree?.get(key(0, ItemType.QGROUP_LIMIT, source));
  if (tree && limit && !isSimple(tree)) tree.put(key(0, ItemType.QGROUP_LIMIT, snapshot), limit);
}

/** Under simple quotas, a deleted subvolume's group stays for as long as extents are charged to it. */
export function isCharged(forest: Forest, id: number): boolean {
  const data = forest.findTree(TreeId.QUOTA)?.get(key(0, ItemType.QGROUP_INFO, id));
  return data !== undefined && QgroupInfo.decode(data).referenced > 0;
}

/** For a subvolume that was dropped, once the numbers are stored. */
export function removeQuotaGroup(forest: Forest, id: number): void {
  const tree = forest.findTree(TreeId.QUOTA);
  if (!tree || forest.findRoot(id) || isCharged(forest, id)) return;
  for (const group of groupsAbove(tree, id)) {
    tree.delete(key(id, ItemType.QGROUP_RELATION, group));
    tree.delete(key(group, ItemType.QGROUP_RELATION, id));
  }
  tree.delete(key(0, ItemType.QGROUP_INFO, id));
  tree.delete(key(0, ItemType.QGROUP_LIMIT, id));
}
