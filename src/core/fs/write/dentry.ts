// Where a path's last name is or would be, and whether Linux would let it be added or removed.
import { type ByteString, display, joinPath, ROOT_PATH, splitPath } from '../../base/byte-string.js';
import { BtrkitError, orError, unixError } from '../../base/errors.js';
import type { Advice } from '../../base/remedy.js';
import { DirEntryHead, InodeFlag, MAX_NAME_LENGTH } from '../../format/inode-items.js';
import { nameHash } from '../../format/key-hash.js';
import { ItemType, key, ObjectId } from '../../format/key.js';
import { maxItemSize } from '../../format/tree-block.js';
import type { Forest } from '../../tree/forest.js';
import type { FileNode, FileSystem } from '../read/file-system.js';
import { pathOf } from '../read/paths.js';
import { TOP_FOLDER } from '../read/subvolume.js';
import type { EditContext } from './edit-context.js';

export interface Dentry {
  readonly folder: FileNode;
  readonly name: ByteString;
  /** What has the name now. A symlink is not followed. */
  readonly node: FileNode | undefined;
  /** As it was given. */
  readonly path: ByteString;
  /** It was given with a slash at its end. */
  readonly mustBeFolder?: boolean;
}

export function dentryIn(fs: FileSystem, folder: FileNode, name: ByteString, path: ByteString): Dentry {
  if (name.length > MAX_NAME_LENGTH) throw unixError('ENAMETOOLONG', display(path));
  if (name.includes('\0')) throw unixError('EINVAL', display(path), 'A name cannot hold a zero byte.');
  return { folder, name, node: fs.lookup(folder, name), path };
}

/** The last name of a path, or nothing for the top. */
export function lastName(path: ByteString): ByteString {
  return splitPath(path).at(-1) ?? ('' as ByteString);
}

/** The folder must exist. For `/`, and a path that ends in `.` or `..`, the name is `.`. */
export function locate(fs: FileSystem, path: ByteString): Dentry {
  const name = lastName(path);
  if (name === '' || name === '.' || name === '..') {
    const node = fs.resolve(path);
    return { folder: node, name: '.' as ByteString, node, path };
  }
  const dentry = dentryIn(
    fs,
    fs.resolve((path.slice(0, path.lastIndexOf(name)) || ROOT_PATH) as ByteString),
    name,
    path,
  );
  const mustBeFolder = path.endsWith('/');
  if (mustBeFolder && dentry.node && dentry.node.kind !== 'dir') throw unixError('ENOTDIR', display(path));
  return { ...dentry, mustBeFolder };
}

/** As `fs.resolve`, but gives nothing where there is no such file. */
export function findNode(fs: FileSystem, path: ByteString, options?: { followLast: boolean }): FileNode | undefined {
  const node = orError(() => fs.resolve(path, options), ['ENOENT']);
  return node instanceof BtrkitError ? undefined : node;
}

/** As `findNode`, and nothing either for a path that is a loop or leads through a file. */
export function findReachable(fs: FileSystem, path: ByteString): FileNode | undefined {
  const node = orError(() => fs.resolve(path), ['ENOENT', 'ENOTDIR', 'ELOOP', 'ENAMETOOLONG']);
  return node instanceof BtrkitError ? undefined : node;
}

/** Whether `path` leads to a file whose only name is `place`. A symlink that took that name would be all that is left. */
export function leadsToOnlyName(fs: FileSystem, path: ByteString, { node }: Dentry): boolean {
  if (!node || node.kind === 'symlink' || node.item.links > 1) return false;
  const reached = findReachable(fs, path);
  return reached !== undefined && isSameNode(reached, node);
}

/** Where a file would be opened or made: as `locate`, and on through symlinks, also to where nothing is. */
export function locateThroughLinks(fs: FileSystem, path: ByteString): Dentry {
  // This finds loops, so that the walk below ends.
  findNode(fs, path);
  for (let reached = path; ;) {
    const bare = reached.replace(/(?<=[^/])\/+$/, '') as ByteString;
    const dentry = locate(fs, bare);
    if (dentry.node?.kind !== 'symlink')
      return { ...locate(fs, path.endsWith('/') ? joinPath(bare, '' as ByteString) : bare), path };
    const target = fs.readLink(dentry.node);
    reached = (target.startsWith('/') ? target : bare.slice(0, -dentry.name.length) + target) as ByteString;
  }
}

export function isSameNode(left: FileNode, right: FileNode): boolean {
  return left.subvolume.id === right.subvolume.id && left.inode === right.inode;
}

export function isSubvolumeTop({ inode }: FileNode): boolean {
  return inode === TOP_FOLDER;
}

/** Whether a folder is `ancestor` or lies below it, in whichever subvolume. */
export function isWithin(forest: Forest, folder: FileNode, ancestor: FileNode): boolean {
  const [inner, outer] = [folder, ancestor].map(({ subvolume, inode }) => pathOf(forest, subvolume.id, inode));
  return inner === outer || inner.startsWith(joinPath(outer, '' as ByteString));
}

/** The empty folder that a snapshot shows for a nested subvolume. */
export function isPlaceholder({ inode }: FileNode): boolean {
  return inode === ObjectId.EMPTY_SUBVOLUME_DIR;
}

/** Refuses to change an inode that is immutable or, unless the change only `appends`, append-only. */
export function requireMutable(context: EditContext, node: FileNode, path: ByteString, { appends = false } = {}): void {
  context.requireWritable(node.subvolume, path);
  const refuse = (reason: Advice): never => {
    throw unixError('EPERM', display(path), reason);
  };
  if (isPlaceholder(node))
    refuse('This folder stands for a subvolume that the snapshot does not hold. Remove it first.');
  if (node.item.flags & InodeFlag.IMMUTABLE)
    refuse(['It or its folder is immutable.', { remedy: 'change-attributes' }]);
  if (node.item.flags & InodeFlag.APPEND && !appends)
    refuse(['It or its folder is append-only.', { remedy: 'change-attributes' }]);
}

/** Names with the same hash share one item. */
function requireRoomForName({ folder: { subvolume, inode }, name, path }: Dentry): void {
  const taken = subvolume.tree.get(key(inode, ItemType.DIR_ITEM, nameHash(name)))?.length ?? 0;
  if (taken + DirEntryHead.size + name.length > maxItemSize(subvolume.volume.nodeSize))
    throw unixError('EOVERFLOW', display(path));
}

export function requireCreatable(context: EditContext, dentry: Dentry): void {
  if (dentry.node) throw unixError('EEXIST', display(dentry.path));
  requireMutable(context, dentry.folder, dentry.path, { appends: true });
  requireRoomForName(dentry);
}

/** Returns what has the name. */
export function requireRemovable(context: EditContext, { folder, name, node, path }: Dentry): FileNode {
  if (!node) throw unixError('ENOENT', display(path));
  if (name === '.') throw new BtrkitError('EINVAL', `${display(path)}: "/", "." and ".." cannot be removed or moved`);
  requireMutable(context, folder, path);
  if (node.item.flags & (InodeFlag.IMMUTABLE | InodeFlag.APPEND)) requireMutable(context, node, path);
  return node;
}

/**
 * Where cp, mv and ln put each source: into `destination` if that is a folder, else, or if it is to be taken `exactly`,
 * at its own name. Each place is looked up when it is asked for, so after the ones before it were changed.
 */
export function* destinations(
  fs: FileSystem,
  sources: readonly ByteString[],
  destination: ByteString,
  { exactly = false } = {},
): Generator<[source: ByteString, dentry: Dentry]> {
  const isFolder = !exactly && locateThroughLinks(fs, destination).node?.kind === 'dir';
  if (sources.length > 1 && !isFolder)
    throw unixError('ENOTDIR', display(destination), 'Several sources need a folder to go into.');
  for (const source of sources) {
    const name = lastName(source) === '..' ? ('.' as ByteString) : lastName(source);
    yield [source, locate(fs, isFolder ? joinPath(destination, name) : destination)];
  }
}
