import type { Time } from '../core/base/environment.js';
import { type FileKind, unpackDevice } from '../core/format/inode-items.js';
import { flagLetters } from '../core/fs/write/flag-letters.js';
import type { FileNode } from '../core/fs/read/file-system.js';

/** Like `fs.Stats`. */
export interface Stats {
  readonly type: FileKind;
  /** The id of its subvolume. With `ino`, it tells files apart. */
  readonly dev: number;
  readonly ino: number;
  readonly mode: number;
  readonly nlink: number;
  readonly uid: number;
  readonly gid: number;
  /** Of a device. */
  readonly rdev: { readonly major: number; readonly minor: number };
  readonly size: number;
  /** Of 512 bytes, before compression and without holes. */
  readonly blocks: number;
  /** The letters of chattr(1). */
  readonly flags: string;
  readonly atime: Date;
  readonly mtime: Date;
  readonly ctime: Date;
  readonly birthtime: Date;
  readonly atimeNs: bigint;
  readonly mtimeNs: bigint;
  readonly ctimeNs: bigint;
  readonly birthtimeNs: bigint;
  isFile(): boolean;
  isDirectory(): boolean;
  isSymbolicLink(): boolean;
}

export function dateOf({ sec, nsec }: Time): Date {
  return new Date(sec * 1000 + Math.floor(nsec / 1e6));
}

function nanosecondsOf({ sec, nsec }: Time): bigint {
  return BigInt(sec) * 10n ** 9n + BigInt(nsec);
}

export function statsOf({ subvolume, inode, item, kind }: FileNode): Stats {
  const { sectorSize } = subvolume.volume;
  return {
    type: kind,
    dev: subvolume.id,
    ino: inode,
    mode: item.mode,
    nlink: item.links,
    uid: item.uid,
    gid: item.gid,
    rdev: unpackDevice(item.device),
    size: item.size,
    blocks: Math.ceil(item.byteCount / sectorSize) * (sectorSize / 512),
    flags: flagLetters(item.flags),
    atime: dateOf(item.atime),
    mtime: dateOf(item.mtime),
    ctime: dateOf(item.ctime),
    birthtime: dateOf(item.otime),
    atimeNs: nanosecondsOf(item.atime),
    mtimeNs: nanosecondsOf(item.mtime),
    ctimeNs: nanosecondsOf(item.ctime),
    birthtimeNs: nanosecondsOf(item.otime),
    isFile: () => kind === 'file',
    isDirectory: () => kind === 'dir',
    isSymbolicLink: () => kind === 'symlink',
  };
}
