// What a subvolume has outside its own tree: a root item, a name, and entries in the UUID and quota trees.
import { type ByteString, display } from '../../base/byte-string.js';
import type { Time, Uuid } from '../../base/environment.js';
import { BtrkitError } from '../../base/errors.js';
import { MAX_U64, readNumber, safeNumber, type U64, writeU64 } from '../../base/numbers.js';
import type { Remedy } from '../../base/remedy.js';
import { Incompat } from '../../format/features.js';
import {
  decodeDirEntries,
  encodeDirEntries,
  FILE_KINDS,
  InodeFlag,
  InodeItem,
  type InodeRef,
  newInodeItem,
} from '../../format/inode-items.js';
import { nameHash } from '../../format/key-hash.js';
import { isSubvolumeId, ItemType, key, type Key, ObjectId, TreeId } from '../../format/key.js';
import { encodeRootRef, RootFlag, RootItem, uuidKeysOf } from '../../format/root-items.js';
import { maxItemSize } from '../../format/tree-block.js';
import { addQuotaGroup, isCharged } from '../../refs/quota-groups.js';
import type { Transaction } from '../../transaction/transaction.js';
import type { Forest, Root } from '../../tree/forest.js';
import type { FileNode } from '../read/file-system.js';
import { Subvolume, TOP_FOLDER } from '../read/subvolume.js';
import { addEntry, addRef } from '../write/items/names.js';

const DEFAULT_NAME = 'default' as ByteString;
const ID_SIZE = 8;
export const LIST_SUBVOLUMES: Remedy = { remedy: 'list', what: 'subvolumes' };

export interface NewSubvolume {
  readonly uuid: Uuid;
  readonly time: Time;
  readonly readOnly?: boolean;
  /** The subvolume that will hold its name. Under simple quotas, the new one joins the groups of that. */
  readonly parent?: number;
}

/** How a folder entry points at a subvolume. */
export function subvolumeLocation(id: number): Key {
  return key(id, ItemType.ROOT_ITEM, MAX_U64);
}

/** The id of the subvolume whose top folder `node` must be. */
export function requireSubvolume({ subvolume, inode }: FileNode, path: ByteString): number {
  if (inode === TOP_FOLDER) return subvolume.id;
  throw new BtrkitError('EINVAL', `${display(path)}: not a subvolume`, LIST_SUBVOLUMES);
}

function highestId(forest: Forest): number {
  const last = forest.findTree(TreeId.ROOT)?.last(key(ObjectId.FIRST_FREE, 0), key(ObjectId.LAST_FREE, 255, MAX_U64));
  return last ? safeNumber(last.key.objectid) : ObjectId.FIRST_FREE - 1;
}

/** Not the id of a deleted subvolume whose quota group is still there, so that the new one takes over nothing. */
export function nextSubvolumeId(forest: Forest): number {
  let id = Math.max(highestId(forest), highestId(forest.lastCommit())) + 1;
  while (isCharged(forest, id)) id++;
  return id;
}

/** The inode inside a root item. Linux writes these values, and reads only the flags. */
export function rootItemInode(nodeSize: number, flags = 0): InodeItem {
  const mode = FILE_KINDS.dir.mode | 0o755;
  return InodeItem.create({ generation: 1, size: 3, links: 1, byteCount: nodeSize, mode, flags });
}

/** The commit fills in where the tree is. */
export function newRootItem(forest: Forest, { uuid, time, readOnly }: NewSubvolume): RootItem {
  const { generation, volume } = forest;
  return RootItem.create({
    // Without this flag, Linux ignores the root item's own flags.
    inode: rootItemInode(volume.nodeSize, InodeFlag.ROOT_ITEM_INIT),
    generation,
    generationV2: generation,
    rootDirId: TOP_FOLDER,
    flags: readOnly ? RootFlag.READ_ONLY : 0,
    refs: 1,
    uuid,
    ctransid: generation,
    otransid: generation,
    ctime: time,
    otime: time,
  });
}

/** Puts a root item in place, and enters it into the UUID and quota trees, where the file system has them. */
export function registerSubvolume(forest: Forest, root: Root, parent?: number): void {
  const id = root.key.objectid;
  forest.putRoot(root);
  if (!isSubvolumeId(id)) return;
  changeUuidEntries(forest, root.item, (ids) => [...ids, id]);
  addQuotaGroup(forest, id, parent);
}

/** Starts a tree with no items at all, for a caller that fills it. The data relocation tree is made so too. */
export function createSubvolumeTree(forest: Forest, id: U64, options: NewSubvolume): void {
  forest.createTree(id);
  registerSubvolume(forest, { key: key(id, ItemType.ROOT_ITEM), item: newRootItem(forest, options) }, options.parent);
}

/** The one name of a subvolume's top folder. */
export const TOP_FOLDER_REF: InodeRef = { parent: TOP_FOLDER, index: 0, name: '..' as ByteString };

/** An empty subvolume that has no name yet. `folder` overrides what its top folder gets: mode 755, owned by root. */
export function createEmptySubvolume(
  forest: Forest,
  id: number,
  options: NewSubvolume,
  folder: Partial<InodeItem> = {},
): Subvolume {
  createSubvolumeTree(forest, id, options);
  const subvolume = new Subvolume(forest, id);
  subvolume.putInode(TOP_FOLDER, newInodeItem(forest.generation, options.time, folder));
  addRef(subvolume, TOP_FOLDER, TOP_FOLDER_REF);
  return subvolume;
}

/** The root tree's side of a subvolume's name. */
export function putRootRefs(forest: Forest, parentId: number, id: number, { parent, index, name }: InodeRef): void {
  const data = encodeRootRef({ folder: parent, index, name });
  forest.tree(TreeId.ROOT).put(key(parentId, ItemType.ROOT_REF, id), data);
  forest.tree(TreeId.ROOT).put(key(id, ItemType.ROOT_BACKREF, parentId), data);
}

export function removeRootRefs(forest: Forest, parentId: number, id: number): void {
  forest.tree(TreeId.ROOT).delete(key(parentId, ItemType.ROOT_REF, id));
  forest.tree(TreeId.ROOT).delete(key(id, ItemType.ROOT_BACKREF, parentId));
}

/** Gives a subvolume a name in a folder of `parent`. The name and the index must be free. */
export function linkSubvolume(parent: Subvolume, id: number, ref: InodeRef): void {
  addEntry(parent, ref, subvolumeLocation(id), FILE_KINDS.dir.entryType);
  putRootRefs(parent.forest, parent.id, id, ref);
}

/** Rewrites the lists of subvolumes that the UUID tree has for a root item's own UUID and the one it was received as. */
export function changeUuidEntries(forest: Forest, item: RootItem, change: (ids: number[]) => number[]): void {
  const tree = forest.findTree(TreeId.UUID);
  if (!tree) return;
  for (const itemKey of uuidKeysOf(item)) {
    const stored = tree.get(itemKey) ?? Buffer.alloc(0);
    const ids = change(Array.from({ length: stored.length / ID_SIZE }, (_, at) => readNumber(stored, at * ID_SIZE)));
    const data = encodeSubvolumeIds(ids);
    if (ids.length === 0) tree.delete(itemKey);
    // Like Linux, leave out what does not fit: any one subvolume with a received UUID serves as well as another.
    else if (data.length <= maxItemSize(forest.volume.nodeSize)) tree.put(itemKey, data);
  }
}

function defaultEntryKey(folder: U64): Key {
  return key(folder, ItemType.DIR_ITEM, nameHash(DEFAULT_NAME));
}

/** The subvolume that Linux mounts unless it is told otherwise. */
export function defaultSubvolumeId(forest: Forest): number {
  const data = forest.tree(TreeId.ROOT).get(defaultEntryKey(forest.volume.superblock.rootDirObjectid));
  const entry = data && decodeDirEntries(data).find(({ name }) => name === DEFAULT_NAME);
  return entry ? safeNumber(entry.location.objectid) : TreeId.FS;
}

/** Linux mounts without it, but 6.12 then deadlocks when a subvolume is deleted. */
export function hasDefaultEntry(forest: Forest): boolean {
  return forest.tree(TreeId.ROOT).get(defaultEntryKey(ObjectId.ROOT_TREE_DIR)) !== undefined;
}

export function putDefaultSubvolume(transaction: Transaction, id: number): void {
  const { forest } = transaction;
  const location = subvolumeLocation(id);
  const entry = { location, transid: forest.generation, type: FILE_KINDS.dir.entryType, name: DEFAULT_NAME };
  // Linux looks in the folder that the superblock names, and some other mkfs programs name one that is not there.
  transaction.superblock.rootDirObjectid = ObjectId.ROOT_TREE_DIR;
  forest.tree(TreeId.ROOT).put(defaultEntryKey(ObjectId.ROOT_TREE_DIR), encodeDirEntries([entry]));
  if (id !== TreeId.FS) transaction.useFeature(Incompat.DEFAULT_SUBVOL);
}

/** The data of an item of the UUID tree. */
export function encodeSubvolumeIds(ids: readonly U64[]): Buffer {
  const data = Buffer.alloc(ids.length * ID_SIZE);
  ids.forEach((id, at) => writeU64(data, at * ID_SIZE, id));
  return data;
}
