import { closeSync, existsSync } from 'node:fs';
import type { ByteString } from '../base/byte-string.js';

/** An open folder. Plain data, which any thread can use. */
export interface OpenFolder {
  fd: number;
  /** By way of the descriptor where there is a /proc: then no length is too great, and no symlink can be swapped in. */
  path: ByteString;
}

let hasProc: boolean | undefined;

export function openFolder(fd: number, path: ByteString): OpenFolder {
  hasProc ??= existsSync('/proc/self/fd');
  return { fd, path: hasProc ? (`/proc/self/fd/${fd}` as ByteString) : path };
}

export function pathIn(folder: OpenFolder, name: string): Buffer {
  return Buffer.from(`${folder.path}/${name}`, 'latin1');
}

export function codeOf(error: unknown): string | undefined {
  return (error as NodeJS.ErrnoException).code;
}

/** Closes the descriptor after `use`. */
export function withDescriptor<T>(fd: number, use: (fd: number) => T): T {
  try {
    return use(fd);
  } finally {
    closeSync(fd);
  }
}
