// Where files come from that go into an image.
import type { ByteString } from '../base/byte-string.js';
import type { Time } from '../base/environment.js';
import { alignDown, alignUp } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';

export interface SourceXattr {
  readonly name: ByteString;
  readonly value: Buffer;
}

export interface SourceEntry {
  /** From the top, without a leading slash. The top's own is empty. */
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
  readonly xattrs: readonly SourceXattr[];
  /** Of a symlink. */
  readonly linkTarget?: ByteString;
  /** The same for all names of a file that has several. */
  readonly linkId?: string;
  /** Only for a file with holes: where it has data, in order. */
  readonly dataRanges?: readonly Range[];
}

/** The whole sectors in which a file has data. */
export function dataSectors(
  { size, dataRanges }: Pick<SourceEntry, 'size' | 'dataRanges'>,
  sectorSize: number,
): Range[] {
  if (!dataRanges) return size === 0 ? [] : [{ start: 0, end: alignUp(size, sectorSize) }];
  const sectors = new RangeSet();
  for (const { start, end } of dataRanges)
    if (start < end) sectors.add(alignDown(start, sectorSize), alignUp(end, sectorSize));
  return [...sectors];
}
