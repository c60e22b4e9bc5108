import { partitionPoint } from './numbers.js';

/** From `start` up to, but without, `end`. */
export interface Range {
  readonly start: number;
  readonly end: number;
}

/** A set of numbers, kept as sorted ranges that neither overlap nor touch. */
export class RangeSet implements Iterable<Range> {
  private readonly ranges: Range[] = [];

  constructor(ranges: Iterable<Range> = []) {
    for (const { start, end } of ranges) this.add(start, end);
  }

  get count(): number {
    return this.ranges.length;
  }

  get total(): number {
    return this.ranges.reduce((sum, { start, end }) => sum + end - start, 0);
  }

  [Symbol.iterator](): Iterator<Range> {
    return this.ranges.values();
  }

  add(start: number, end: number): void {
    if (start >= end) return;
    const { ranges } = this;
    const first = partitionPoint(ranges.length, (index) => ranges[index].end < start);
    let last = first;
    for (; last < ranges.length && ranges[last].start <= end; last++) {
      start = Math.min(start, ranges[last].start);
      end = Math.max(end, ranges[last].end);
    }
    ranges.splice(first, last - first, { start, end });
  }

  remove(start: number, end: number): void {
    if (start >= end) return;
    const { ranges } = this;
    const first = this.firstEndingAfter(start);
    let last = first;
    while (last < ranges.length && ranges[last].start < end) last++;
    if (first === last) return;
    const kept: Range[] = [];
    if (ranges[first].start < start) kept.push({ start: ranges[first].start, end: start });
    if (ranges[last - 1].end > end) kept.push({ start: end, end: ranges[last - 1].end });
    ranges.splice(first, last - first, ...kept);
  }

  overlaps(start: number, end: number): boolean {
    const index = this.firstEndingAfter(start);
    return index < this.ranges.length && this.ranges[index].start < end;
  }

  covers(start: number, end: number): boolean {
    const index = this.firstEndingAfter(start);
    return index < this.ranges.length && this.ranges[index].start <= start && this.ranges[index].end >= end;
  }

  /** The parts of the set that lie between `start` and `end`. */
  *within(start: number, end: number): Generator<Range> {
    const { ranges } = this;
    for (let index = this.firstEndingAfter(start); index < ranges.length && ranges[index].start < end; index++) {
      yield { start: Math.max(start, ranges[index].start), end: Math.min(end, ranges[index].end) };
    }
  }

  /** The parts between `start` and `end` that the set lacks. */
  *gaps(start: number, end: number): Generator<Range> {
    for (const range of this.within(start, end)) {
      if (range.start > start) yield { start, end: range.start };
      start = range.end;
    }
    if (start < end) yield { start, end };
  }

  private firstEndingAfter(position: number): number {
    return partitionPoint(this.ranges.length, (index) => this.ranges[index].end <= position);
  }
}

/** Ranges that may overlap, by their starts. */
export class RangeIndex<T extends Range> {
  private readonly ranges: T[];
  /** For each, the last end up to it. */
  private readonly reach: Float64Array;

  constructor(ranges: readonly T[]) {
    this.ranges = ranges.toSorted((left, right) => left.start - right.start);
    let reach = 0;
    this.reach = Float64Array.from(this.ranges, ({ end }) => (reach = Math.max(reach, end)));
  }

  overlapping({ start, end }: Range): T[] {
    const { ranges, reach } = this;
    const first = partitionPoint(ranges.length, (index) => reach[index] <= start);
    const last = partitionPoint(ranges.length, (index) => ranges[index].start < end);
    return ranges.slice(first, last).filter((range) => range.end > start);
  }
}
