// A name is three items: the folder's entry by hash, its entry by index, and the inode's reference back.
// These functions keep the three and the folder's size in step. Link counts and times are the caller's.
import { type ByteString, display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import { extendedRefHash, nameHash } from '../../../format/key-hash.js';
import { Incompat } from '../../../format/features.js';
import {
  decodeDirEntries,
  decodeInodeRefs,
  type DirEntry,
  encodeDirEntries,
  encodeInodeRefs,
  entryTypeOfMode,
  type InodeRef,
  XATTR_ENTRY_TYPE,
} from '../../../format/inode-items.js';
import { ItemType, key, type Key, MIN_KEY } from '../../../format/key.js';
import { maxItemSize } from '../../../format/tree-block.js';
import type { InodeTree } from '../../read/inode-tree.js';
import type { Subvolume } from '../../read/subvolume.js';

/** Deletes the item if `data` is empty. Says whether it fits. */
function store({ tree, volume }: InodeTree, itemKey: Key, data: Buffer): boolean {
  if (data.length > maxItemSize(volume.nodeSize)) return false;
  if (data.length === 0) tree.delete(itemKey);
  else tree.put(itemKey, data);
  return true;
}

/** Replaces or removes the entry of one name in an item that other names with its hash share. */
function storeHashed(inodes: InodeTree, inode: number, type: number, name: ByteString, entry?: DirEntry): boolean {
  const itemKey = key(inode, type, nameHash(name));
  const data = inodes.tree.get(itemKey);
  const others = data ? decodeDirEntries(data).filter((other) => other.name !== name) : [];
  return store(inodes, itemKey, encodeDirEntries(entry ? [...others, entry] : others));
}

function refKeys(inode: number, parent: number, name: ByteString): Key[] {
  return [key(inode, ItemType.INODE_REF, parent), key(inode, ItemType.INODE_EXTREF, extendedRefHash(parent, name))];
}

function refsAt(inodes: InodeTree, itemKey: Key): InodeRef[] {
  const data = inodes.tree.get(itemKey);
  return data ? decodeInodeRefs(itemKey, data) : [];
}

export function findRef(inodes: InodeTree, inode: number, parent: number, name: ByteString): InodeRef | undefined {
  return refKeys(inode, parent, name)
    .flatMap((itemKey) => refsAt(inodes, itemKey))
    .find((ref) => ref.parent === parent && ref.name === name);
}

/** Into the item for its folder; when that is full, into an extended one. */
export function addRef(inodes: InodeTree, inode: number, ref: InodeRef): void {
  const keys = refKeys(inode, ref.parent, ref.name).slice(0, inodes.volume.has(Incompat.EXTENDED_IREF) ? 2 : 1);
  const fits = keys.some((itemKey) =>
    store(inodes, itemKey, encodeInodeRefs(itemKey.type, [...refsAt(inodes, itemKey), ref])),
  );
  if (!fits) throw unixError('EMLINK', display(ref.name));
}

export function removeRef(inodes: InodeTree, inode: number, parent: number, name: ByteString): InodeRef | undefined {
  for (const itemKey of refKeys(inode, parent, name)) {
    const refs = refsAt(inodes, itemKey);
    const found = refs.find((ref) => ref.parent === parent && ref.name === name);
    if (!found) continue;
    const others = refs.filter((ref) => ref !== found);
    store(inodes, itemKey, encodeInodeRefs(itemKey.type, others));
    return found;
  }
  return undefined;
}

/** The folder's side alone, which is all that the name of a subvolume has here. */
export function addEntry(subvolume: Subvolume, { parent, index, name }: InodeRef, location: Key, type: number): void {
  const entry = { location, transid: subvolume.forest.generation, type, name };
  if (!storeHashed(subvolume, parent, ItemType.DIR_ITEM, name, entry)) throw unixError('EOVERFLOW', display(name));
  subvolume.tree.put(key(parent, ItemType.DIR_INDEX, index), encodeDirEntries([entry]));
  subvolume.updateInode(parent, (folder) => (folder.size += 2 * name.length));
}

export function removeEntry(subvolume: Subvolume, { parent, index, name }: InodeRef): void {
  storeHashed(subvolume, parent, ItemType.DIR_ITEM, name);
  subvolume.tree.delete(key(parent, ItemType.DIR_INDEX, index));
  subvolume.updateInode(parent, (folder) => (folder.size = Math.max(folder.size - 2 * name.length, 0)));
}

/** The name and the index must be free. */
export function addName(subvolume: Subvolume, inode: number, ref: InodeRef): void {
  addRef(subvolume, inode, ref);
  addEntry(subvolume, ref, key(inode, ItemType.INODE_ITEM), entryTypeOfMode(subvolume.inode(inode).mode));
}

/** Says whether the inode had that name. */
export function removeName(subvolume: Subvolume, inode: number, parent: number, name: ByteString): boolean {
  const ref = removeRef(subvolume, inode, parent, name);
  if (ref) removeEntry(subvolume, ref);
  return ref !== undefined;
}

export function putXattr(subvolume: Subvolume, inode: number, name: ByteString, value: Buffer): void {
  const entry = { location: MIN_KEY, transid: subvolume.forest.generation, type: XATTR_ENTRY_TYPE, name, value };
  if (!storeHashed(subvolume, inode, ItemType.XATTR_ITEM, name, entry)) {
    throw unixError('ENOSPC', `the attribute ${display(name)}`, 'An attribute must fit into one tree block.');
  }
}

export function removeXattr(subvolume: Subvolume, inode: number, name: ByteString): void {
  storeHashed(subvolume, inode, ItemType.XATTR_ITEM, name);
}
