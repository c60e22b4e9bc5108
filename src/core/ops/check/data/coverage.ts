import type { NumberList } from '../../../base/number-list.js';
import type { Logical } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';

/** Adds a range that starts no earlier than the last one. Returns where that one ended. */
export function extendBounds(bounds: NumberList, start: Logical, end: Logical): Logical {
  const lastEnd = bounds.length > 0 ? bounds.values[bounds.length - 1] : -1;
  if (start > lastEnd) {
    bounds.push(start);
    bounds.push(end);
  } else {
    bounds.values[bounds.length - 1] = Math.max(end, lastEnd);
  }
  return lastEnd;
}

/** A large set of addresses that never changes, such as those that have checksums. Threads share its memory. */
export class Coverage {
  /** Starts and ends in turn, of ranges that are in order and do not touch. */
  constructor(readonly bounds: Float64Array) {}

  static of(bounds: Float64Array): Coverage {
    const shared = new Float64Array(new SharedArrayBuffer(bounds.byteLength));
    shared.set(bounds);
    return new Coverage(shared);
  }

  bytesWithin(start: Logical, end: Logical): number {
    const { bounds } = this;
    let bytes = 0;
    for (let at = this.firstEndingAfter(start); at < bounds.length && bounds[at] < end; at += 2)
      bytes += Math.min(end, bounds[at + 1]) - Math.max(start, bounds[at]);
    return bytes;
  }

  *within(start: Logical, end: Logical): Generator<Range> {
    const { bounds } = this;
    for (let at = this.firstEndingAfter(start); at < bounds.length && bounds[at] < end; at += 2)
      yield { start: Math.max(start, bounds[at]), end: Math.min(end, bounds[at + 1]) };
  }

  private firstEndingAfter(address: Logical): number {
    let low = 0;
    for (let high = this.bounds.length / 2; low < high;) {
      const middle = (low + high) >>> 1;
      if (this.bounds[2 * middle + 1] <= address) low = middle + 1;
      else high = middle;
    }
    return 2 * low;
  }
}
