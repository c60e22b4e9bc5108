// A file on its way from a source (folder, tar, image) to a sink (folder, tar, image, new file system).
import type { ByteString } from '../base/byte-string.js';
import type { Time } from '../base/environment.js';
import { alignDown, alignUp } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { FILE_KINDS, type Xattr } from '../format/inode-items.js';
import { readLocalFile } from '../host/local-file.js';

export interface Entry {
  /** From the top of the source. */
  readonly path: ByteString;
  /** With the bits for its kind. */
  readonly mode: number;
  readonly uid: number;
  readonly gid: number;
  /** Of a regular file. */
  readonly size: number;
  /** As an inode item has it. */
  readonly device: number;
  readonly atime: Time;
  readonly mtime: Time;
  readonly ctime: Time;
  readonly xattrs: readonly Xattr[];
  /** Of a symlink. */
  readonly linkTarget?: ByteString;
  /** The same for all names of a file that has several. */
  readonly linkId?: string;
  /** Only for a file with holes: where it has data, in order. */
  readonly dataRanges?: readonly Range[];
  /** Of a file from outside: a local path, or a function to call for ascending positions before the next entry comes. */
  readonly from?: ByteString | ((into: Uint8Array, position: number) => void);
}

/** From a source that gives its top first, with an empty path, and each folder before what it holds. */
export interface TreeEntry extends Entry {
  readonly name: ByteString;
  /** Which of the folders so far holds it, counted from 0. */
  readonly folder: number;
}

/** What is needed to read a file from outside. */
export type FileData = Pick<Entry, 'size' | 'ctime' | 'dataRanges' | 'from'>;

/** For a folder of which the source says nothing. */
export function plainFolder(now: Time, path = '' as ByteString): Entry {
  const times = { atime: now, mtime: now, ctime: now };
  return { path, mode: FILE_KINDS.dir.mode | 0o755, uid: 0, gid: 0, size: 0, device: 0, xattrs: [], ...times };
}

/** Fills `into` from `position` on, with zeros for holes and past the end. */
export function readData(file: FileData, into: Uint8Array, position: number): void {
  if (typeof file.from === 'string') readLocalFile(file.from, file, into, position);
  else file.from?.(into, position);
}

/** The whole sectors in which a file has data. */
export function dataSectors({ size, dataRanges }: FileData, sectorSize: number): Range[] {
  if (!dataRanges) return size === 0 ? [] : [{ start: 0, end: alignUp(size, sectorSize) }];
  const sectors = new RangeSet();
  for (const { start, end } of dataRanges)
    if (start < end) sectors.add(alignDown(start, sectorSize), alignUp(end, sectorSize));
  return [...sectors];
}
