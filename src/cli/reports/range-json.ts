import type { Range } from '../../core/base/ranges.js';

/** The one form of a range of bytes in JSON. `end` is the first byte after it. */
export function rangeJson({ start, end }: Range): object {
  return { start: String(start), end: String(end) };
}
