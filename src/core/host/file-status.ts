// Asks Linux about a file directly: Node's own stat spends more time on building objects than on the call.
import { type BigIntStats, fstatSync, lstatSync } from 'node:fs';
import { endianness } from 'node:os';
import { type ByteString, toBuffer } from '../base/byte-string.js';
import { hasLibc, libcFunction } from './libc.js';
import { u64 as narrowed } from '../base/numbers.js';
import { timeOfNanoseconds } from '../base/time.js';
import { struct, time, u16, u32, u64, type ValueOf, wide } from '../format/struct.js';
import { AT_EMPTY_PATH, AT_FDCWD, AT_SYMLINK_NOFOLLOW, terminated } from './c-paths.js';

const paddedTime = { ...time, size: 16 };

/** The start of Linux's `struct statx`. */
export const FileStatus = struct('file status', {
  mask: u32,
  blockSize: u32,
  attributes: u64,
  links: u32,
  uid: u32,
  gid: u32,
  mode: { ...u16, size: 4 },
  inode: wide,
  size: u64,
  blocks: u64,
  attributesMask: u64,
  atime: paddedTime,
  birthTime: paddedTime,
  ctime: paddedTime,
  mtime: paddedTime,
  major: u32,
  minor: u32,
  holderMajor: u32,
  holderMinor: u32,
});
export type FileStatus = ValueOf<typeof FileStatus>;

const STATX_BASIC_STATS = 0x7ff;

const statx = libcFunction<[number, Buffer, number, number, Buffer]>('int statx(int, void *, int, uint32_t, void *)');
const statusRoom = Buffer.alloc(256);
let hasStatx: boolean | undefined;

function splitDevice(device: bigint): [major: number, minor: number] {
  return [Number((device >> 8n) & 0xfffn), Number((device & 0xffn) | ((device >> 12n) & 0xfff00n))];
}

export function statusOfStats(stats: BigIntStats): FileStatus {
  const [major, minor] = splitDevice(stats.rdev);
  const [holderMajor, holderMinor] = splitDevice(stats.dev);
  return FileStatus.create({
    ...{ links: Number(stats.nlink), uid: Number(stats.uid), gid: Number(stats.gid), mode: Number(stats.mode) },
    ...{ inode: narrowed(stats.ino), size: Number(stats.size), blocks: Number(stats.blocks) },
    ...{ major, minor, holderMajor, holderMinor },
    atime: timeOfNanoseconds(stats.atimeNs),
    ctime: timeOfNanoseconds(stats.ctimeNs),
    mtime: timeOfNanoseconds(stats.mtimeNs),
  });
}

function tryStatx(file: ByteString | number): boolean {
  if (!(hasStatx ??= hasLibc() && endianness() === 'LE')) return false;
  try {
    return typeof file === 'number'
      ? statx(file, terminated('' as ByteString), AT_EMPTY_PATH, STATX_BASIC_STATS, statusRoom) === 0
      : statx(AT_FDCWD, terminated(file), AT_SYMLINK_NOFOLLOW, STATX_BASIC_STATS, statusRoom) === 0;
  } catch {
    // An older C library lacks it.
    return (hasStatx = false);
  }
}

/** The bytes of a `FileStatus`, until the next call. It follows no symlink, and fails as Node's calls do. */
export function readStatus(file: ByteString | number): Buffer {
  if (tryStatx(file)) return statusRoom;
  const options = { bigint: true } as const;
  const stats = typeof file === 'number' ? fstatSync(file, options) : lstatSync(toBuffer(file), options);
  return FileStatus.encode(statusOfStats(stats));
}

/** The same for all names of a file. */
export function fileIdOf({ holderMajor, holderMinor, inode }: FileStatus): string {
  return `${holderMajor}:${holderMinor}:${inode}`;
}
