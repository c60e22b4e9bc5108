// The calls that make and move names, and that Node lacks.
import { lstatSync, renameSync } from 'node:fs';
import { hasLibc, libcError, libcFunction } from './libc.js';
import { unpackDevice } from '../format/inode-items.js';
import { AT_FDCWD, cString } from './c-paths.js';
import { codeOf } from './local-folder.js';

/** glibc has mknodat only since 2.33 and renameat2 since 2.28, and musl lacks the latter. Linux has both. */
const CALL_NUMBERS: Partial<Record<string, { mknodat: number; renameat2: number }>> = {
  x64: { mknodat: 259, renameat2: 316 },
  ia32: { mknodat: 297, renameat2: 353 },
  arm: { mknodat: 324, renameat2: 382 },
  arm64: { mknodat: 33, renameat2: 276 },
  riscv64: { mknodat: 33, renameat2: 276 },
  loong64: { mknodat: 33, renameat2: 276 },
  ppc64: { mknodat: 288, renameat2: 357 },
  s390x: { mknodat: 290, renameat2: 347 },
};
const RENAME_NOREPLACE = 1;

/** The C library's function, or else the system call of that name, whose `words` are the types of its arguments. */
function libcOrKernel<Arguments extends unknown[]>(
  name: 'mknodat' | 'renameat2',
  parameters: string,
  words: string,
): (...values: Arguments) => void {
  const number = CALL_NUMBERS[process.arch]?.[name];
  const inLibc = libcFunction<Arguments>(`int ${name}(${parameters})`);
  const inKernel = libcFunction<[number, ...Arguments]>(`long syscall(long, ${words})`);
  let call = inLibc;
  return function attempt(...values): void {
    let result;
    try {
      result = call(...values);
    } catch (error) {
      if (call !== inLibc || number === undefined) throw error;
      call = (...same) => inKernel(number, ...same);
      return attempt(...values);
    }
    if (result < 0) throw libcError(name);
  };
}

const mknodat = libcOrKernel<[number, Buffer, number, number]>(
  'mknodat',
  'int, void *, unsigned int, uint64_t',
  'long, void *, unsigned long, unsigned long',
);
const renameat2 = libcOrKernel<[number, Buffer, number, Buffer, number]>(
  'renameat2',
  'int, void *, int, void *, unsigned int',
  'long, void *, long, void *, unsigned long',
);

/** A device node, FIFO or socket. `device` is as btrfs stores it. */
export function makeNode(path: Buffer, mode: number, device: number): void {
  const { major, minor } = unpackDevice(device);
  mknodat(AT_FDCWD, cString(path), mode, (minor >> 8) * 2 ** 20 + ((major << 8) | (minor & 0xff)));
}

let canRefuse: boolean | undefined;

/** Says whether the name was free, and so is now taken. */
export function renameIfFree(from: Buffer, to: Buffer): boolean {
  if ((canRefuse ??= hasLibc())) {
    try {
      renameat2(AT_FDCWD, cString(from), AT_FDCWD, cString(to), RENAME_NOREPLACE);
      return true;
    } catch (error) {
      if (codeOf(error) === 'EEXIST') return false;
      // NFS and others lack the flag. Any other failure comes again below.
      canRefuse = false;
    }
  }
  if (lstatSync(to, { throwIfNoEntry: false })) return false;
  renameSync(from, to);
  return true;
}
