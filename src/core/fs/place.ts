// Where a path's last name is or would be, and whether Linux would let it be added or removed.
import { type ByteString, display, ROOT_PATH, splitPath } from '../base/byte-string.js';
import { BtrkitError, unixError } from '../base/errors.js';
import { nameHash } from '../format/checksum.js';
import { DirEntryHead, InodeFlag, MAX_NAME_LENGTH } from '../format/inode-items.js';
import { ItemType, key, ObjectId } from '../format/key.js';
import { maxItemSize } from '../format/tree-block.js';
import type { EditContext } from './edit-context.js';
import type { FileNode, FileSystem } from './file-system.js';

export interface Place {
  readonly folder: FileNode;
  readonly name: ByteString;
  /** What has the name now. A symlink is not followed. */
  readonly node: FileNode | undefined;
  /** As it was given. */
  readonly path: ByteString;
}

export function placeIn(fs: FileSystem, folder: FileNode, name: ByteString, path: ByteString): Place {
  if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(path));
  if (name.includes('\0')) throw unixError('EINVAL', display(path), 'A name cannot hold a zero byte.');
  return { folder, name, node: fs.lookup(folder, name), path };
}

/** The last name of a path, or nothing for the top. */
export function lastName(path: ByteString): ByteString {
  return splitPath(path).at(-1) ?? ('' as ByteString);
}

/** The folder must exist. For `/`, and a path that ends in `.` or `..`, the name is `.`. */
export function locate(fs: FileSystem, path: ByteString): Place {
  if (path === '') throw unixError('ENOENT', '""');
  const name = lastName(path);
  if (name === '' || name === '.' || name === '..') {
    const node = fs.resolve(path);
    return { folder: node, name: '.' as ByteString, node, path };
  }
  const place = placeIn(fs, fs.resolve((path.slice(0, path.lastIndexOf(name)) || ROOT_PATH) as ByteString), name, path);
  if (path.endsWith('/') && place.node && place.node.kind !== 'dir') throw unixError('ENOTDIR', display(path));
  return place;
}

export function isSameNode(left: FileNode, right: FileNode): boolean {
  return left.subvolume.id === right.subvolume.id && left.inode === right.inode;
}

/** The empty folder that a snapshot shows for a nested subvolume. */
export function isPlaceholder({ inode }: FileNode): boolean {
  return inode === ObjectId.EMPTY_SUBVOLUME_DIR;
}

/** Refuses to change an inode that is immutable or, unless the change only `appends`, append-only. */
export function requireMutable(context: EditContext, node: FileNode, path: ByteString, { appends = false } = {}): void {
  context.requireWritable(node.subvolume, display(path));
  const refuse = (reason: string): never => {
    throw unixError('EPERM', display(path), reason);
  };
  if (isPlaceholder(node))
    refuse('This folder stands for a subvolume that the snapshot does not hold. Remove it first.');
  if (node.item.flags & InodeFlag.IMMUTABLE) refuse('It or its folder is immutable; see `btrkit chattr`.');
  if (node.item.flags & InodeFlag.APPEND && !appends) refuse('It or its folder is append-only; see `btrkit chattr`.');
}

/** Names with the same hash share one item. */
export function requireRoomForName({ folder: { subvolume, inode }, name, path }: Place): void {
  const taken = subvolume.tree.get(key(inode, ItemType.DIR_ITEM, nameHash(name)))?.length ?? 0;
  if (taken + DirEntryHead.size + name.length > maxItemSize(subvolume.volume.nodeSize))
    throw unixError('EOVERFLOW', display(path));
}

export function requireCreatable(context: EditContext, place: Place): void {
  if (place.node) throw unixError('EEXIST', display(place.path));
  requireMutable(context, place.folder, place.path, { appends: true });
  requireRoomForName(place);
}

/** Returns what has the name. */
export function requireRemovable(context: EditContext, { folder, name, node, path }: Place): FileNode {
  if (!node) throw unixError('ENOENT', display(path));
  if (name === '.') throw new BtrkitError('EINVAL', `${display(path)}: "/", "." and ".." cannot be removed or moved`);
  requireMutable(context, folder, path);
  if (node.item.flags & (InodeFlag.IMMUTABLE | InodeFlag.APPEND)) requireMutable(context, node, path);
  return node;
}
