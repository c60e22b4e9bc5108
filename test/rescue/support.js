// Copies with unread parts, as ddrescue leaves them.
import { statSync, writeFileSync } from 'node:fs';
import { RangeSet } from '../../dist/core/base/ranges.js';
import { extentsOf } from '../space/images.js';
import { writeAt } from '../support/raw-images.js';

/** Zeroes the ranges of an image, and writes the map that says so. Returns its path. */
export function leaveUnread(image, ranges, status = '-') {
  const unread = new RangeSet(ranges);
  for (const { start, end } of unread) writeAt(image, start, Buffer.alloc(end - start));
  const blocks = [...Array.from(unread, (range) => ({ ...range, status })), ...unread.gaps(0, statSync(image).size)]
    .sort((left, right) => left.start - right.start)
    .map(({ start, end, status = '+' }) => `${start} ${end - start} ${status}\n`);
  writeFileSync(`${image}.map`, `# Mapfile\n0 + 1\n${blocks.join('')}`);
  return `${image}.map`;
}

/** Where the copies of a file's byte are. */
export function placesOf(bench, path, position) {
  return bench.inspect((forest) => {
    const { diskAddress, offset, start } = extentsOf(forest, path).find(({ end }) => end > position);
    return forest.volume.chunks.locate(diskAddress + offset + position - start).places;
  });
}

export const sectorAt = (start) => ({ start, end: start + 512 });
