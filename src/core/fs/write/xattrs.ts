// Extended attributes with Linux's rules, and with what ACLs and the compression property do to the inode.
import { type ByteString, display } from '../../base/byte-string.js';
import { BtrkitError, unixError } from '../../base/errors.js';
import { ACCESS_ACL, DEFAULT_ACL, isExtendedAcl, isValidAcl, modeOfAcl } from '../../format/acl.js';
import { type FileKind, InodeFlag, MAX_NAME_LENGTH } from '../../format/inode-items.js';
import { changeInode } from './items/change-inode.js';
import type { EditContext } from './edit-context.js';
import type { FileNode } from '../read/file-system.js';
import { putXattr, removeXattr } from './items/names.js';
import { requireMutable } from './dentry.js';
import {
  canCompress,
  codecOfProperty,
  COMPRESSION_FLAGS,
  COMPRESSION_PROPERTY,
  isCompressionValue,
} from './data/compression-property.js';

const FREE_NAME = /^(?:user|trusted|security)\.[^\0]+$/;

/** Whether btrfs has a place for an attribute of this name. */
export function isKnownXattr(name: ByteString): boolean {
  return FREE_NAME.test(name) || [ACCESS_ACL, DEFAULT_ACL, COMPRESSION_PROPERTY].includes(name);
}

/** Whether Linux allows an attribute of this name on this kind of file. */
export function canHaveXattr(kind: FileKind | undefined, name: ByteString): boolean {
  if (name === DEFAULT_ACL) return kind === 'dir';
  if (name === ACCESS_ACL) return kind !== 'symlink';
  return !name.startsWith('user.') || kind === 'file' || kind === 'dir';
}

function subjectOf(path: ByteString, name: ByteString): string {
  return `${display(path)}, attribute ${display(name)}`;
}

export function getXattr({ subvolume, inode }: FileNode, path: ByteString, name: ByteString): Buffer {
  const value = subvolume.findXattr(inode, name);
  if (!value) throw unixError('ENODATA', subjectOf(path, name));
  return value;
}

function setAcl(context: EditContext, node: FileNode, subject: () => string, name: ByteString, acl: Buffer): void {
  if (!canHaveXattr(node.kind, name))
    throw unixError('EPERM', subject(), 'A symlink has no ACL, and only a folder has a default one.');
  if (!isValidAcl(acl)) throw unixError('EINVAL', subject(), 'The value is not an ACL in the binary form of Linux.');
  if (name === DEFAULT_ACL || isExtendedAcl(acl)) putXattr(node.subvolume, node.inode, name, acl);
  else removeXattr(node.subvolume, node.inode, name);
  changeInode(context, node, (item) => {
    if (name === ACCESS_ACL) item.mode = (item.mode & ~0o777) | modeOfAcl(acl);
  });
}

function setCompression(context: EditContext, node: FileNode, subject: () => string, value: Buffer): void {
  const codec = codecOfProperty(value);
  if (!isCompressionValue(value)) throw unixError('EINVAL', subject(), 'Choose zlib, lzo, zstd or no.');
  if (!canCompress(node.subvolume.inode(node.inode).flags))
    throw unixError('EINVAL', subject(), 'What is NOCOW or has no checksums cannot be compressed.');
  if (node.kind !== 'file' && node.kind !== 'dir') return;
  if (value.length === 0) removeXattr(node.subvolume, node.inode, COMPRESSION_PROPERTY);
  else putXattr(node.subvolume, node.inode, COMPRESSION_PROPERTY, value);
  if (codec?.feature) context.transaction.useFeature(codec.feature);
  const flag = codec ? InodeFlag.COMPRESS : value.length > 0 ? InodeFlag.NOCOMPRESS : 0;
  changeInode(context, node, (item) => (item.flags = ((item.flags & ~COMPRESSION_FLAGS) | flag) >>> 0));
}

export function setXattr(
  context: EditContext,
  node: FileNode,
  path: ByteString,
  name: ByteString,
  value: Buffer,
): void {
  const subject = (): string => subjectOf(path, name);
  requireMutable(context, node, path);
  if (name.length > MAX_NAME_LENGTH) throw new BtrkitError('ERANGE', `${subject()}: the name is too long`);
  if (!isKnownXattr(name))
    throw new BtrkitError('ENOTSUP', `${subject()}: unknown namespace`, 'Start it with user., trusted. or security.');
  if (name === ACCESS_ACL || name === DEFAULT_ACL) return setAcl(context, node, subject, name, value);
  if (!canHaveXattr(node.kind, name))
    throw unixError('EPERM', subject(), 'Only files and folders have user attributes.');
  if (name === COMPRESSION_PROPERTY) return setCompression(context, node, subject, value);
  putXattr(node.subvolume, node.inode, name, value);
  changeInode(context, node);
}

export function deleteXattr(context: EditContext, node: FileNode, path: ByteString, name: ByteString): void {
  requireMutable(context, node, path);
  getXattr(node, path, name);
  removeXattr(node.subvolume, node.inode, name);
  changeInode(context, node, (item) => {
    if (name === COMPRESSION_PROPERTY) item.flags = (item.flags & ~COMPRESSION_FLAGS) >>> 0;
  });
}
