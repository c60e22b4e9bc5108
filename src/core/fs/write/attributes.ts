// Modes, owners, times and inode flags.
import { chunkGeometry } from '../../alloc/chunk-geometry.js';
import { type ByteString, display } from '../../base/byte-string.js';
import type { Time } from '../../base/environment.js';
import { BtrkitError, unixError } from '../../base/errors.js';
import { ACCESS_ACL, aclWithMode, isValidAcl } from '../../format/acl.js';
import { InodeFlag, PERMISSION_MASK, SET_GID, SET_UID } from '../../format/inode-items.js';
import type { FileNode } from '../read/file-system.js';
import { codecOf, COMPRESSION_FLAGS, COMPRESSION_PROPERTY, DEFAULT_CODEC_NAME } from './data/compression-property.js';
import { isPlaceholder, requireMutable } from './dentry.js';
import type { EditContext } from './edit-context.js';
import { changeInode } from './items/change-inode.js';
import { putXattr, removeXattr } from './items/names.js';

const GROUP_EXECUTE = 0o010;
const CAPABILITIES = 'security.capability' as ByteString;

/** Linux does so whenever a file's bytes or its owner change. */
export function dropCapabilities({ subvolume, inode }: FileNode): void {
  if (subvolume.findXattr(inode, CAPABILITIES)) removeXattr(subvolume, inode, CAPABILITIES);
}

export function setMode(context: EditContext, node: FileNode, path: ByteString, mode: number): void {
  requireMutable(context, node, path);
  changeInode(context, node, (item) => (item.mode = (item.mode & ~PERMISSION_MASK) | (mode & PERMISSION_MASK)));
  const acl = node.subvolume.findXattr(node.inode, ACCESS_ACL);
  if (acl && isValidAcl(acl)) putXattr(node.subvolume, node.inode, ACCESS_ACL, aclWithMode(acl, mode));
}

export interface Owner {
  readonly uid?: number;
  readonly gid?: number;
}

/** As in Linux, a program loses its privileges by this. */
export function setOwner(context: EditContext, node: FileNode, path: ByteString, { uid, gid }: Owner): void {
  requireMutable(context, node, path);
  changeInode(context, node, (item) => {
    item.uid = uid ?? item.uid;
    item.gid = gid ?? item.gid;
    if (node.kind !== 'dir') item.mode &= ~(SET_UID | (item.mode & GROUP_EXECUTE ? SET_GID : 0));
  });
  if (node.kind !== 'dir') dropCapabilities(node);
}

export interface Times {
  readonly atime?: Time;
  readonly mtime?: Time;
}

/** Without `times`, both become now, which an append-only file allows too. */
export function setTimes(context: EditContext, node: FileNode, path: ByteString, times?: Times): void {
  requireMutable(context, node, path, { appends: !times });
  changeInode(context, node, (item) => {
    item.atime = times ? (times.atime ?? item.atime) : item.ctime;
    item.mtime = times ? (times.mtime ?? item.mtime) : item.ctime;
  });
}

/** For what needs writing in place. */
export function refuseIfZoned(context: EditContext, path: ByteString, what: 'NOCOW' | 'preallocation'): void {
  if (!chunkGeometry(context.forest.volume).writesInPlace)
    throw new BtrkitError('ENOTSUP', `${display(path)}: a zoned file system has no ${what}`);
}

/** As FS_IOC_SETFLAGS, with the values of `InodeFlag`. Where Linux ignores a change of NOCOW, this refuses it. */
export function setFlags(context: EditContext, node: FileNode, path: ByteString, wanted: number): void {
  const { subvolume, inode, kind } = node;
  const subject = display(path);
  context.requireWritable(subvolume, path);
  if (isPlaceholder(node)) requireMutable(context, node, path);
  if (kind !== 'file' && kind !== 'dir')
    throw new BtrkitError('ENOTSUP', `${subject}: only files and folders have flags`);
  const { flags: former, size } = subvolume.inode(inode);
  let flags = kind === 'dir' ? wanted : wanted & ~InodeFlag.DIRSYNC;
  const changed = flags ^ former;
  if (changed & flags & InodeFlag.NODATACOW) refuseIfZoned(context, path, 'NOCOW');
  if ((flags & COMPRESSION_FLAGS) === COMPRESSION_FLAGS)
    throw unixError('EINVAL', subject, 'Compression cannot be both on (c) and off (m).');
  if (
    changed & flags & (InodeFlag.NODATACOW | COMPRESSION_FLAGS) &&
    flags & InodeFlag.NODATACOW &&
    flags & COMPRESSION_FLAGS
  )
    throw unixError('EINVAL', subject, 'NOCOW (C) and the compression flags (c, m) exclude each other.');
  if (changed & InodeFlag.NODATACOW && kind === 'file') {
    if (size > 0) throw unixError('EINVAL', subject, 'NOCOW can be changed only on a folder or an empty file.');
    flags = flags & InodeFlag.NODATACOW ? flags | InodeFlag.NODATASUM : flags & ~InodeFlag.NODATASUM;
  }
  changeInode(context, node, (item) => (item.flags = flags >>> 0));
  if ((changed & COMPRESSION_FLAGS) === 0) return;
  if (!(flags & InodeFlag.COMPRESS)) removeXattr(subvolume, inode, COMPRESSION_PROPERTY);
  else if (!codecOf(node)) putXattr(subvolume, inode, COMPRESSION_PROPERTY, Buffer.from(DEFAULT_CODEC_NAME));
}
