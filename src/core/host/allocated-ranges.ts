// Where a local file has space of its own. Only the rest counts as holes.
import { libcError, libcFunction, WIDE_OFFSETS } from './libc.js';
import { type Range, RangeSet } from '../base/ranges.js';

const SEEK_DATA = 3;
const SEEK_HOLE = 4;
const FS_IOC_FIEMAP = 0xc020660b;
/** The sizes of `struct fiemap` and `struct fiemap_extent`, in words of 64 bits. */
const [HEAD_WORDS, EXTENT_WORDS] = [4, 7];
const EXTENTS_AT_ONCE = 256;

const lseek = libcFunction<[number, number, number]>(`int64_t lseek${WIDE_OFFSETS}(int, int64_t, int)`);
const ioctl = libcFunction<[number, number, 'void *', Uint8Array]>('int ioctl(int, unsigned long, ...)');

/** Nothing where the file system cannot tell. */
function seekData(fd: number, size: number): RangeSet | undefined {
  const ranges = new RangeSet();
  for (let end = 0; end < size;) {
    const start = lseek(fd, end, SEEK_DATA);
    if (start < 0) return libcError('lseek').code === 'ENXIO' ? ranges : undefined;
    if (start >= size) break;
    end = Math.min(lseek(fd, start, SEEK_HOLE), size);
    if (end <= start) return undefined;
    ranges.add(start, end);
  }
  return ranges;
}

/** Says whether the file system lists them. */
function addExtents(fd: number, size: number, ranges: RangeSet): boolean {
  const words = new BigUint64Array(HEAD_WORDS + EXTENTS_AT_ONCE * EXTENT_WORDS);
  const counts = new Uint32Array(words.buffer, 16, 3);
  for (let position = 0; position < size;) {
    const from = position;
    words.set([BigInt(from), BigInt(size - from)]);
    counts.set([0, 0, EXTENTS_AT_ONCE]);
    if (ioctl(fd, FS_IOC_FIEMAP, 'void *', new Uint8Array(words.buffer)) !== 0) return false;
    const [, found] = counts;
    for (let at = HEAD_WORDS; at < HEAD_WORDS + found * EXTENT_WORDS; at += EXTENT_WORDS) {
      const start = Number(words[at]);
      position = Math.min(start + Number(words[at + 2]), size);
      if (start < position) ranges.add(start, position);
    }
    if (found < EXTENTS_AT_ONCE || position <= from) break;
  }
  return true;
}

/**
 * Nothing for a file without holes. Seeking takes preallocated space for a hole unless the page cache has it, so the
 * extents count too. Where they cannot be listed, a file with `allocated` bytes for all its size has no holes.
 */
export function allocatedRanges(fd: number, size: number, allocated: number): Range[] | undefined {
  const ranges = seekData(fd, size);
  if (!ranges || ranges.total === size) return undefined;
  const isWhole = addExtents(fd, size, ranges) ? ranges.total === size : allocated >= size;
  return isWhole ? undefined : Array.from(ranges, ({ start, end }) => ({ start, end }));
}
