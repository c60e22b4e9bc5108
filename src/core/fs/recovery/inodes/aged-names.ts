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

function isWhole(subvolume: Subvolume, { inode, parent, name, index }: Name): boolean {
  const ref = findRef(subvolume, inode, parent, name);
  const entry = ref && (index ?? ref.index) === ref.index ? subvolume.entryAt(parent, ref.index) : undefined;
  return (
    entry?.location.objectid === inode &&
    entry.name === name &&
    subvolume.findEntry(parent, name)?.location.objectid === inode
  );
}

/** One whose items disagree makes its inode a suspect. */
export function examineAgedNames(context: RecoveryContext, subvolume: Subvolume): void {
  const { id, tree, volume } = subvolume;
  const isAged = (objectid: number, type: number, offset: number | undefined): boolean =>
    offset !== undefined && context.aged.get(id)?.at(key(objectid, type, offset)) !== undefined;
  let done = 0;
  for (const item of tree.forOnePass().items()) {
    for (const found of namesIn(item)) {
      const { inode, parent, name, index } = found;
      volume.observer.progress('Checking names', ++done);
      const isAffected =
        isAged(inode, ItemType.INODE_REF, parent) ||
        isAged(parent, ItemType.DIR_INDEX, index) ||
        isAged(parent, ItemType.DIR_ITEM, nameHash(name));
      if (!isAffected || inode === TOP_FOLDER || context.suspects.has(id, inode)) continue;
      const hasFolder = kindOfMode(subvolume.findInode(parent)?.mode ?? 0) === 'dir';
      if (!hasFolder) context.suspects.add(id, parent);
      if (!hasFolder || !isWhole(subvolume, found)) context.suspects.add(id, inode);
      else if (item.key.objectid === inode && agesOf(context, id, found, Witness.ALL).presentAt !== EXACT)
        noteOldName(context, id, inode);
    }
  }
}
