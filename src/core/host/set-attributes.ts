// Gives a local file the owner, mode, times and extended attributes that it had in an image.
import * as fs from 'node:fs';
import { type ByteString, toBuffer } from '../base/byte-string.js';
import type { Time } from '../base/environment.js';
import { BtrkitError, systemError } from '../base/errors.js';
import { MIB, writeU64 } from '../base/numbers.js';
import { ACCESS_ACL, DEFAULT_ACL } from '../format/acl.js';
import { type InodeItem, kindOfMode, PERMISSION_MASK, SET_GID, SET_UID, type Xattr } from '../format/inode-items.js';
import { AT_FDCWD, AT_SYMLINK_NOFOLLOW, cString } from './c-paths.js';
import { hasLibc, libcError, libcFunction, WORD_SIZE } from './libc.js';
import { codeOf, withDescriptor } from './local-folder.js';

/** An open file or folder, or the path of what cannot be opened. A symlink is never followed. */
export type FdOrPath = number | Buffer;

/** What a target may be unable to hold, or its user to set. */
export type Feature = 'owner' | 'mode' | 'time' | 'xattr' | 'hardLink' | 'symlink' | 'device' | 'fifo' | 'socket';

/** Told of each, with the cause. It is no failure. */
export type OnUnset = (feature: Feature, cause: string) => void;

type Attributes = Pick<InodeItem, 'mode' | 'uid' | 'gid' | 'atime' | 'mtime'> & { readonly xattrs: readonly Xattr[] };

export const NEEDS_KOFFI = 'the package koffi cannot be loaded';

const O_PATH = 0o10000000;

const futimens = libcFunction<[number, Buffer]>('int futimens(int, void *)');
const utimensat = libcFunction<[number, Buffer, Buffer, number]>('int utimensat(int, void *, void *, int)');
const fsetxattr = libcFunction<[number, Buffer, Buffer, number, 0]>('int fsetxattr(int, void *, void *, size_t, int)');
const lsetxattr = libcFunction<[Buffer, Buffer, Buffer, number, 0]>(
  'int lsetxattr(void *, void *, void *, size_t, int)',
);
const fremovexattr = libcFunction<[number, Buffer]>('int fremovexattr(int, void *)');
const lremovexattr = libcFunction<[Buffer, Buffer]>('int lremovexattr(void *, void *)');

/** The members of a `struct timespec` are C longs. */
const times = Buffer.alloc(32);

/** Such as the compression of a file: stored as an attribute, but meaningless elsewhere. */
export function isBtrfsProperty(name: ByteString): boolean {
  return name.startsWith('btrfs.');
}

/** Why a system call failed, without its subject. A bug is thrown on. */
export function causeOf(error: unknown): string {
  const failure = systemError(error, 'call');
  if (!(failure instanceof BtrkitError)) throw error;
  return failure.message.replace(/^\w+: /, '');
}

/** Takes off what a new file got from the default ACL of its folder. */
export function removeAcls(place: FdOrPath): void {
  if (!hasLibc()) return;
  for (const name of [ACCESS_ACL, DEFAULT_ACL].map((acl) => cString(toBuffer(acl)))) {
    if (typeof place === 'number') fremovexattr(place, name);
    else lremovexattr(cString(place), name);
  }
}

/** Linux has no lchmod, but a descriptor pins the file while its kind is looked at. */
export function chmodNode(path: Buffer, mode: number): void {
  withDescriptor(fs.openSync(path, O_PATH | fs.constants.O_NOFOLLOW), (fd) => {
    const pinned = `/proc/self/fd/${fd}`;
    if (!fs.fstatSync(fd).isSymbolicLink()) fs.chmodSync(fs.existsSync(pinned) ? pinned : path, mode);
  });
}

export class AttributeSetter {
  private readonly hasLibc = hasLibc();

  /** `target` is a path on the file system that is written to. */
  constructor(
    private readonly onUnset: OnUnset,
    private readonly target: string,
  ) {}

  /** In this order: a change of owner clears capabilities and set-id bits, and a mode may forbid setting attributes. */
  apply(place: FdOrPath, item: Attributes): void {
    const { xattrs } = item;
    const kind = kindOfMode(item.mode);
    let mode = item.mode & PERMISSION_MASK;
    // As with `cp -p`, a program must not come to run as whoever restored it.
    if (!this.setOwner(place, item.uid, item.gid) && kind !== 'dir') mode &= ~(SET_UID | SET_GID);
    for (const { name, value } of xattrs) if (name !== ACCESS_ACL) this.setXattr(place, name, value);
    for (const { name, value } of xattrs) if (name === ACCESS_ACL) this.setXattr(place, name, value);
    if (typeof place === 'number') this.attempt('mode', () => fs.fchmodSync(place, mode));
    else if (kind !== 'symlink') this.attempt('mode', () => chmodNode(place, mode));
    this.setTimes(place, item);
  }

  /** A full target ends the work, which can be taken up again. But ext4 also says ENOSPC of an attribute that is too long. */
  private causeUnlessFull(error: unknown): string {
    if (codeOf(error) === 'EDQUOT') throw error;
    if (codeOf(error) !== 'ENOSPC') return causeOf(error);
    const { bavail, bsize, files, ffree } = fs.statfsSync(this.target);
    if (bavail * bsize < MIB || (files > 0 && ffree === 0)) throw error;
    return causeOf(error);
  }

  private attempt(feature: Feature, call: () => void): boolean {
    try {
      call();
      return true;
    } catch (error) {
      this.onUnset(feature, this.causeUnlessFull(error));
      return false;
    }
  }

  private setOwner(place: FdOrPath, uid: number, gid: number): boolean {
    const chown = (owner: number): void =>
      typeof place === 'number' ? fs.fchownSync(place, owner, gid) : fs.lchownSync(place, owner, gid);
    if (this.attempt('owner', () => chown(uid))) return true;
    if (gid !== process.getegid?.() && process.getgroups?.().includes(gid)) this.attempt('owner', () => chown(-1));
    return false;
  }

  private setXattr(place: FdOrPath, name: ByteString, value: Buffer): void {
    const report: OnUnset = isBtrfsProperty(name) ? () => {} : this.onUnset;
    if (!this.hasLibc) return report('xattr', NEEDS_KOFFI);
    if (name.includes('\0')) return report('xattr', 'illegal name');
    const key = cString(toBuffer(name));
    const result =
      typeof place === 'number'
        ? fsetxattr(place, key, value, value.length, 0)
        : lsetxattr(cString(place), key, value, value.length, 0);
    if (result < 0) report('xattr', this.causeUnlessFull(libcError('setxattr')));
  }

  setTimes(place: FdOrPath, { atime, mtime }: Attributes): void {
    if (!this.hasLibc) return this.setRoundedTimes(place, atime, mtime);
    [atime.sec, atime.nsec, mtime.sec, mtime.nsec].forEach((long, index) => writeU64(times, index * WORD_SIZE, long));
    const result =
      typeof place === 'number'
        ? futimens(place, times)
        : utimensat(AT_FDCWD, cString(place), times, AT_SYMLINK_NOFOLLOW);
    if (result < 0) this.onUnset('time', this.causeUnlessFull(libcError('utimensat')));
  }

  private setRoundedTimes(place: FdOrPath, ...exact: Time[]): void {
    // As text, because Node takes a negative number to mean now.
    const [atime, mtime] = exact.map(({ sec, nsec }) => String(sec + nsec / 1e9));
    const isSet = this.attempt('time', () =>
      typeof place === 'number' ? fs.futimesSync(place, atime, mtime) : fs.lutimesSync(place, atime, mtime),
    );
    if (isSet && exact.some(({ nsec }) => nsec !== 0)) this.onUnset('time', NEEDS_KOFFI);
  }
}
