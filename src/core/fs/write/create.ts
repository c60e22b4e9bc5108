// New inodes and new names.
import { chunkGeometry } from '../../alloc/chunk-geometry.js';
import { type ByteString, display, splitPath, toBuffer } from '../../base/byte-string.js';
import { unixError } from '../../base/errors.js';
import { ACCESS_ACL, aclWithMode, DEFAULT_ACL, isExtendedAcl, isValidAcl, modeOfAcl } from '../../format/acl.js';
import { FileExtentHead } from '../../format/file-extent-item.js';
import {
  FILE_KINDS,
  type FileKind,
  InodeFlag,
  MAX_LINKS,
  newInodeItem,
  PERMISSION_MASK,
  SET_GID,
  type Xattr,
} from '../../format/inode-items.js';
import { maxItemSize } from '../../format/tree-block.js';
import { holeExtent } from '../read/extent-map.js';
import { type FileNode, MAX_SYMLINK_LENGTH } from '../read/file-system.js';
import { canCompress, codecOf, COMPRESSION_FLAGS, COMPRESSION_PROPERTY } from './data/compression-property.js';
import { type Dentry, dentryIn, locateThroughLinks, requireCreatable, requireMutable } from './dentry.js';
import type { EditContext } from './edit-context.js';
import { changeContent, changeInode } from './items/change-inode.js';
import { putExtent } from './items/edit-extents.js';
import { addName, putXattr } from './items/names.js';

/** Edits are made as by root with this mask, whoever runs them. */
export const UMASK = 0o022;
const ACCESS_BITS = 0o777;

export interface NewInode {
  readonly kind: FileKind;
  /** As for open(2): the umask or the folder's default ACL takes from it. */
  readonly mode?: number;
  readonly device?: number;
  /** Of a symlink. */
  readonly target?: ByteString;
}

interface Inheritance {
  readonly mode: number;
  readonly gid: number;
  readonly flags: number;
  readonly xattrs: Xattr[];
}

function inheritedFrom(folder: FileNode, kind: FileKind, wantedMode: number): Inheritance {
  const parent = folder.subvolume.inode(folder.inode);
  const xattrs: Xattr[] = [];
  let mode = wantedMode & PERMISSION_MASK;
  const acl = folder.subvolume.findXattr(folder.inode, DEFAULT_ACL);
  if (kind === 'symlink') {
    mode = ACCESS_BITS;
  } else if (acl && isValidAcl(acl)) {
    mode &= modeOfAcl(acl) | ~ACCESS_BITS;
    if (isExtendedAcl(acl)) xattrs.push({ name: ACCESS_ACL, value: aclWithMode(acl, mode) });
    if (kind === 'dir') xattrs.push({ name: DEFAULT_ACL, value: acl });
  } else {
    mode &= ~UMASK;
  }
  if (kind === 'dir') mode |= parent.mode & SET_GID;

  let flags =
    parent.flags &
    (COMPRESSION_FLAGS | (chunkGeometry(folder.subvolume.volume).writesInPlace ? InodeFlag.NODATACOW : 0));
  if (flags & InodeFlag.NODATACOW && kind === 'file') flags |= InodeFlag.NODATASUM;
  const codec = (kind === 'file' || kind === 'dir') && canCompress(flags) ? codecOf(folder) : undefined;
  if (codec) {
    xattrs.push({ name: COMPRESSION_PROPERTY, value: Buffer.from(codec.name) });
    flags = (flags & ~COMPRESSION_FLAGS) | InodeFlag.COMPRESS;
  }
  return { mode: FILE_KINDS[kind].mode | mode, gid: parent.mode & SET_GID ? parent.gid : 0, flags, xattrs };
}

function requireValidTarget(context: EditContext, target: ByteString, path: ByteString): void {
  const limit = Math.min(MAX_SYMLINK_LENGTH, maxItemSize(context.forest.volume.nodeSize) - FileExtentHead.size);
  if (target === '') throw unixError('ENOENT', display(path), 'A symlink needs a target.');
  if (target.includes('\0')) throw unixError('EINVAL', display(path), 'A target cannot hold a zero byte.');
  if (target.length > limit) throw unixError('ENAMETOOLONG', display(path), `A target has at most ${limit} bytes.`);
}

function enter(context: EditContext, { folder, name }: Dentry, inode: number): void {
  addName(folder.subvolume, inode, { parent: folder.inode, index: context.nextIndex(folder), name });
  changeContent(context, folder);
}

/** Makes an inode of any kind, with what Linux hands down from its folder. */
export function createNode(context: EditContext, dentry: Dentry, { kind, mode, device, target }: NewInode): FileNode {
  requireCreatable(context, dentry);
  if (kind !== 'dir' && dentry.mustBeFolder) throw unixError('ENOTDIR', display(dentry.path));
  if (target !== undefined) requireValidTarget(context, target, dentry.path);
  const { subvolume } = dentry.folder;
  const { generation } = context.forest;
  const { xattrs, ...inherited } = inheritedFrom(dentry.folder, kind, mode ?? (kind === 'dir' ? 0o777 : 0o666));
  const size = target?.length ?? 0;
  const item = newInodeItem(generation, context.environment.now(), { ...inherited, size, byteCount: size, device });
  const inode = context.nextInodeNumber(subvolume);
  subvolume.putInode(inode, item);
  enter(context, dentry, inode);
  for (const { name, value } of xattrs) putXattr(subvolume, inode, name, value);
  if (target) putExtent(subvolume, inode, { ...holeExtent(0, size, 'inline', generation), inline: toBuffer(target) });
  return { subvolume, inode, item, kind };
}

/** As open(2) with O_CREAT, so through symlinks. */
export function findOrCreateFile(context: EditContext, path: ByteString, mode?: number): FileNode {
  const dentry = locateThroughLinks(context.fs, path);
  return dentry.node ?? createNode(context, dentry, { kind: 'file', mode });
}

/** As `mkdir -p`. Says whether the last folder is new. */
export function makeFolders(context: EditContext, path: ByteString, mode?: number): boolean {
  const names = splitPath(path);
  if (path === '') throw unixError('ENOENT', '""');
  let isNew = false;
  let prefix = path.startsWith('/') ? '/' : '';
  // The way down since the last symlink. Only a symlink, or a step up past one, is looked up from the top.
  let trail = [context.fs.top()];
  for (const [index, name] of names.entries()) {
    const isLast = index === names.length - 1;
    const reached = (prefix + name) as ByteString;
    prefix += `${name}/`;
    isNew = false;
    if (name === '..' && trail.length > 1) trail.pop();
    else if (name === '..') trail = [context.fs.resolve(reached)];
    if (name === '.' || name === '..') continue;
    const dentry = dentryIn(context.fs, trail[trail.length - 1], name, reached);
    isNew = !dentry.node;
    const found = dentry.node ?? createNode(context, dentry, { kind: 'dir', mode: isLast ? mode : undefined });
    const folder = found.kind === 'symlink' ? locateThroughLinks(context.fs, reached).node : found;
    if (folder?.kind !== 'dir') throw unixError(isLast ? 'EEXIST' : 'ENOTDIR', display(reached));
    if (folder !== found) trail = [];
    trail.push(folder);
  }
  return isNew;
}

/** Gives a file a further name. */
export function link(context: EditContext, node: FileNode, dentry: Dentry): void {
  requireCreatable(context, dentry);
  if (dentry.mustBeFolder) throw unixError('ENOTDIR', display(dentry.path));
  if (node.kind === 'dir') throw unixError('EPERM', display(dentry.path), 'A folder cannot have hard links.');
  if (node.subvolume.id !== dentry.folder.subvolume.id)
    throw unixError('EXDEV', display(dentry.path), { remedy: 'reflink' });
  requireMutable(context, node, dentry.path);
  if (node.subvolume.inode(node.inode).links >= MAX_LINKS) throw unixError('EMLINK', display(dentry.path));
  enter(context, dentry, node.inode);
  changeInode(context, node, (item) => item.links++);
}
