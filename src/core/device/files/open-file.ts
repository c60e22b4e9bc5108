// Opens the file or drive behind a path, and for writing makes sure that nobody else uses it.
import {
  closeSync,
  constants,
  existsSync,
  fstatSync,
  fsyncSync,
  openSync,
  rmSync,
  type Stats,
  statSync,
} from 'node:fs';
import { dirname } from 'node:path';
import { BtrkitError, calling, ifPossible, systemError, unixError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import { withDescriptor } from '../../host/local-folder.js';
import { isZonedBlockDevice } from './block-device.js';
import { tryLock, tryLockBytes } from './lock.js';
import { kernelUseOf, loopBackingFile } from './mounts.js';

export interface FileOptions {
  readonly writable?: boolean;
  /** Bypass the page cache. */
  readonly direct?: boolean;
  /** Make the file if there is none. If it is still empty when it is closed, it is removed again. */
  readonly create?: boolean;
  readonly observer?: Observer;
}

export interface OpenFile {
  readonly fd: number;
  readonly stats: Stats;
  readonly isDirect: boolean;
  close(): void;
}

function busy(path: string, reason: string, hint: string): BtrkitError {
  return new BtrkitError('EBUSY', `${path} is in use: ${reason}`, hint);
}

/** Looks before opening, since opening a FIFO would hang. */
function requireImageKind(path: string, stats: Stats): void {
  const hint = 'Name an image file or a block device.';
  if (stats.isDirectory()) throw unixError('EISDIR', path, hint);
  if (stats.isFile() || stats.isBlockDevice()) return;
  const kind = stats.isCharacterDevice() ? 'a character device' : 'a pipe or a socket';
  throw new BtrkitError('ESPIPE', `${path} is ${kind}, in which btrkit cannot seek`, hint);
}

function explainOpenError(error: unknown, path: string, isDirect: boolean): unknown {
  const failure = systemError(error, path);
  if (!(failure instanceof BtrkitError) || failure === error) return failure;
  if (failure.code === 'EBUSY')
    return busy(path, 'it is mounted, or another program has opened it exclusively', 'Unmount it, or wait.');
  if (failure.code === 'EINVAL' && isDirect)
    return new BtrkitError('EINVAL', `${path}: its file system has no direct I/O`, { remedy: 'no-direct' });
  if (failure.code === 'EACCES')
    return new BtrkitError('EACCES', failure.message, 'Run btrkit as a user who may open it, or work on a copy.');
  return failure;
}

function lock(path: string, fd: number, kind: 'shared' | 'exclusive', observer?: Observer): void {
  const result = tryLock(fd, kind);
  if (result === 'busy')
    throw busy(path, 'another btrkit, or a program that locks it, is writing to it', 'Wait until that has ended.');
  if (result === 'unavailable')
    observer?.warn(`${path} cannot be locked here; make sure that nothing else writes to it meanwhile`);
}

function openIfPossible(path: string | undefined): number | undefined {
  return path === undefined ? undefined : ifPossible(() => openSync(path, 'r'));
}

function openFlags(stats: Stats | undefined, writable: boolean, isDirect: boolean): number {
  const { O_RDONLY, O_RDWR, O_CREAT, O_EXCL, O_DIRECT } = constants;
  // On a block device, O_EXCL keeps out both the kernel and other writers.
  const forWriting = O_RDWR | (!stats ? O_CREAT : stats.isBlockDevice() ? O_EXCL : 0);
  return (writable ? forWriting : O_RDONLY) | (isDirect ? O_DIRECT : 0);
}

export function openFile(path: string, { writable = false, direct, create, observer }: FileOptions): OpenFile {
  const fds: number[] = [];
  let isDirect = direct === true;
  try {
    const before = create && !existsSync(path) ? undefined : statSync(path);
    if (before) requireImageKind(path, before);
    const use = before && kernelUseOf(path, before);
    if (use && writable) throw busy(path, use, 'Unmount it first: writing under the kernel would destroy it.');
    if (use) observer?.warn(`${path} is in use (${use}), so it may change while it is read`);
    // The page cache would send a zoned drive its writes in any order.
    isDirect ||= isZonedBlockDevice(before);
    const fd = openSync(path, openFlags(before, writable, isDirect));
    fds.push(fd);
    const stats = fstatSync(fd);
    if (writable && stats.isFile()) lock(path, fd, 'exclusive', observer);
    if (writable && tryLockBytes(fd) === 'busy')
      throw busy(path, 'a virtual machine or another program has locked it', 'Shut that down first.');
    const backing = writable ? openIfPossible(loopBackingFile(stats)) : undefined;
    if (backing !== undefined) {
      fds.push(backing);
      lock(path, backing, 'shared', observer);
    }
    const close = (): void => {
      if (!before && fds.length > 0 && fstatSync(fd).size === 0) rmSync(path, { force: true });
      fds.splice(0).forEach((each) => closeSync(each));
    };
    return { fd, stats, isDirect, close };
  } catch (error) {
    fds.forEach((fd) => closeSync(fd));
    throw explainOpenError(error, path, isDirect);
  }
}

/** Makes the name of a new or renamed file survive a power cut, where its folder can be opened. */
export function flushFolderOf(path: string): void {
  const folder = process.platform === 'win32' ? undefined : openIfPossible(dirname(path));
  if (folder !== undefined) calling(dirname(path), () => withDescriptor(folder, fsyncSync));
}
