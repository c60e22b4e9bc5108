// Paths as the functions of the C library take them.
import type { ByteString } from '../base/byte-string.js';

export const AT_FDCWD = -100;
export const AT_SYMLINK_NOFOLLOW = 0x100;
export const AT_EMPTY_PATH = 0x1000;

const PATH_MAX = 4096;
const pathRoom = Buffer.alloc(PATH_MAX);

export function cString(bytes: Buffer): Buffer {
  return Buffer.concat([bytes], bytes.length + 1);
}

/** As `cString` with no allocation, and so good only until the next call. */
export function terminated(path: ByteString): Buffer {
  pathRoom[pathRoom.write(path, 0, PATH_MAX - 1, 'latin1')] = 0;
  return pathRoom;
}
