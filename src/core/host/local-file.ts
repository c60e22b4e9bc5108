// Looks at local files and reads them, whatever the length of their paths and the bytes in them.
import { constants, openSync, readSync } from 'node:fs';
import { type ByteString, display, readByteString, toBuffer } from '../base/byte-string.js';
import { zeroFrom } from '../base/copy-bytes.js';
import { BtrkitError, systemError } from '../base/errors.js';
import { KIB } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import type { Xattr } from '../format/inode-items.js';
import { allocatedRanges } from './allocated-ranges.js';
import { cString, terminated } from './c-paths.js';
import { FileStatus, readStatus } from './file-status.js';
import { libcError, libcFunction } from './libc.js';
import { withDescriptor } from './local-folder.js';

/** Below PATH_MAX, with room for a prefix. */
const LONGEST_PATH = 4000;

/** Should a FIFO have taken a file's place, opening it must not hang. */
const FOR_READING = constants.O_RDONLY | constants.O_NOFOLLOW | constants.O_NONBLOCK;

const llistxattr = libcFunction<[Buffer, Buffer, number]>('intptr_t llistxattr(void *, void *, size_t)');
const lgetxattr = libcFunction<[Buffer, Buffer, Buffer, number]>('intptr_t lgetxattr(void *, void *, void *, size_t)');

/** Linux allows no longer value, and no longer list of names. */
const xattrRoom = Buffer.allocUnsafeSlow(64 * KIB);
export const NO_XATTRS: readonly Xattr[] = [];

function changedError(path: ByteString, what = 'changed'): BtrkitError {
  return new BtrkitError(
    'ERR_SOURCE_CHANGED',
    `${display(path)} ${what} while it was read`,
    'Stop whatever changes the source, and try again.',
  );
}

function openPath(path: ByteString): number {
  return openSync(/[\x80-\xff]/.test(path) ? toBuffer(path) : path, FOR_READING);
}

function shortened<T>(path: ByteString, use: (path: ByteString) => T): T {
  if (path.length <= LONGEST_PATH) return use(path);
  const cut = path.lastIndexOf('/', LONGEST_PATH);
  const fd = openSync(toBuffer(path.slice(0, cut) as ByteString), constants.O_RDONLY | constants.O_DIRECTORY);
  return withDescriptor(fd, () => shortened(`/proc/self/fd/${fd}${path.slice(cut)}` as ByteString, use));
}

/** Gives `use` a path that system calls accept, for a file that is known to have been there. */
export function atPath<T>(path: ByteString, use: (path: ByteString) => T): T {
  try {
    return shortened(path, use);
  } catch (error) {
    const failure = systemError(error, display(path));
    const isGone = failure instanceof BtrkitError && ['ENOENT', 'ENOTDIR', 'ELOOP'].includes(failure.code);
    throw isGone ? changedError(path, 'vanished') : failure;
  }
}

/** Sorted by name. `shown` is the path for messages. */
export function readXattrs(path: ByteString, shown: ByteString): readonly Xattr[] {
  const cPath = terminated(path);
  // Asking for the size alone spares the kernel an allocation, and most files have none.
  let length = llistxattr(cPath, xattrRoom, 0);
  if (length > 0) length = llistxattr(cPath, xattrRoom, xattrRoom.length);
  if (length === 0) return NO_XATTRS;
  if (length < 0) {
    const failure = libcError(`${display(shown)}, listing its attributes`);
    if (failure.code === 'ENOTSUP') return NO_XATTRS;
    throw failure;
  }
  const names = readByteString(xattrRoom, 0, length - 1).split('\0') as ByteString[];
  return names.sort().map((name) => {
    const size = lgetxattr(cPath, cString(toBuffer(name)), xattrRoom, xattrRoom.length);
    if (size < 0) throw libcError(`${display(shown)}, reading the attribute ${display(name)}`);
    return { name, value: Buffer.from(xattrRoom.subarray(0, size)) };
  });
}

/** Gives nothing for a file without holes, or where its file system cannot tell. */
export function findDataRanges(path: ByteString, size: number, allocated: number): Range[] | undefined {
  return withDescriptor(openPath(path), (fd) => allocatedRanges(fd, size, allocated));
}

/** What tells whether a file is still as it was found. */
export type FileStamp = Pick<FileStatus, 'size' | 'ctime'>;

function hasStamp(fd: number, { size, ctime }: FileStamp): boolean {
  const status = readStatus(fd);
  const { sec, nsec } = FileStatus.get.ctime(status, 0);
  return FileStatus.get.size(status, 0) === size && sec === ctime.sec && nsec === ctime.nsec;
}

/** Fills `into` from `position` on, with zeros past the end. Throws if the file has changed since it was found. */
export function readLocalFile(path: ByteString, stamp: FileStamp, into: Uint8Array, position: number): void {
  const length = Math.max(Math.min(into.length, stamp.size - position), 0);
  atPath(path, (reachable) =>
    withDescriptor(openPath(reachable), (fd) => {
      for (let done = 0, count; done < length; done += count) {
        count = readSync(fd, into, done, length - done, position + done);
        if (count === 0) throw changedError(path);
      }
      if (!hasStamp(fd, stamp)) throw changedError(path);
    }),
  );
  zeroFrom(into, length);
}
