// Finds the names of which some item lies among keys that are older than the last commit, or lost.
import { decodeDirEntries, decodeInodeRefs, kindOfMode } from '../../../format/inode-items.js';
import { nameHash } from '../../../format/key-hash.js';
import { ItemType, key } from '../../../format/key.js';
import type { Item } from '../../../format/tree-block.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import { type Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import { findRef } from '../../write/items/names.js';
import type { RecoveryContext } from '../context.js';
import { agesOf, type Name, noteOldName, Witness } from './name-ages.js';

function namesIn(item: Item): Name[] {
  const { objectid, type, offset } = item.key;
  if (type === ItemType.INODE_REF || type === ItemType.INODE_EXTREF)
    return decodeInodeRefs(item.key, item.data).map((ref) => ({ ...ref, inode: Number(objectid) }));
  if (type !== ItemType.DIR_ITEM && type !== ItemType.DIR_INDEX) return [];
  const index = type === ItemType.DIR_INDEX ? Number(offset) : undefined;
  return decodeDirEntries(item.data)
    .filter(({ location }) => location.type === ItemType.INODE_ITEM)
    .map(({ location, name }) => ({ inode: Number(location.objectid), parent: Number(objectid), name, index }));
}

/** An entry needs its reference, and a reference both of its entries. */
function isWhole(subvolume: Subvolume, { inode, parent, name, index }: Name, isRef: boolean): boolean {
  if (!isRef) {
    const ref = findRef(subvolume, inode, parent, name);
    return ref !== undefined && (index ?? ref.index) === ref.index;
  }
  const entries = [subvolume.entryAt(parent, index ?? 0), subvolume.findEntry(parent, name)];
  return entries.every((entry) => entry?.location.objectid === inode && entry.name === name);
}

/** One whose items disagree makes its inode a suspect. */
export function examineAgedNames(context: RecoveryContext, subvolume: Subvolume): void {
  const { id, tree, volume } = subvolume;
  const isAged = (objectid: number, type: number, offset: number | undefined): boolean =>
    offset !== undefined && context.aged.get(id)?.at(key(objectid, type, offset)) !== undefined;
  let [done, lastFolder] = [0, -1];
  for (const item of tree.forOnePass().items()) {
    const isRef = item.key.type < ItemType.DIR_ITEM;
    for (const found of namesIn(item)) {
      const { inode, parent, name, index } = found;
      volume.observer.progress('Checking names', ++done);
      const isAffected =
        isAged(inode, ItemType.INODE_REF, parent) ||
        isAged(parent, ItemType.DIR_INDEX, index) ||
        isAged(parent, ItemType.DIR_ITEM, nameHash(name));
      if (!isAffected || inode === TOP_FOLDER || context.suspects.has(id, inode)) continue;
      const hasFolder = parent === lastFolder || kindOfMode(subvolume.findInode(parent)?.mode ?? 0) === 'dir';
      if (hasFolder) lastFolder = parent;
      else context.suspects.add(id, parent);
      if (!hasFolder || !isWhole(subvolume, found, isRef)) context.suspects.add(id, inode);
      else if (isRef && agesOf(context, id, found, Witness.ALL).presentAt !== EXACT) noteOldName(context, id, inode);
    }
  }
}
