import { MAX_U64, partitionPoint, type U64 } from '../base/numbers.js';
import { compareKeys, type Key, key, MAX_KEY, MIN_KEY } from '../format/key.js';

/** The keys from `from` up to, but without, `end`. */
export interface KeySpan {
  readonly from: Key;
  readonly end: Key;
}

export const ALL_KEYS: KeySpan = { from: MIN_KEY, end: MAX_KEY };

export function keyAfter({ objectid, type, offset }: Key): Key {
  const next = (value: U64): U64 => (value < Number.MAX_SAFE_INTEGER ? Number(value) + 1 : BigInt(value) + 1n);
  if (offset !== MAX_U64) return key(objectid, type, next(offset));
  if (type < MAX_KEY.type) return key(objectid, type + 1);
  return objectid === MAX_U64 ? MAX_KEY : key(next(objectid), 0);
}

export function intersect(left: KeySpan, right: KeySpan): KeySpan {
  return {
    from: compareKeys(left.from, right.from) > 0 ? left.from : right.from,
    end: compareKeys(left.end, right.end) < 0 ? left.end : right.end,
  };
}

export function contains({ from, end }: KeySpan, wanted: Key): boolean {
  return compareKeys(from, wanted) <= 0 && compareKeys(wanted, end) < 0;
}

/** Spans that do not overlap, in order. */
export class KeySpans<Span extends KeySpan> implements Iterable<Span> {
  private readonly spans: Span[] = [];

  [Symbol.iterator](): Iterator<Span> {
    return this.spans.values();
  }

  get count(): number {
    return this.spans.length;
  }

  at(wanted: Key): Span | undefined {
    const span = this.spans.at(this.firstEndingAfter(wanted));
    return span && contains(span, wanted) ? span : undefined;
  }

  within({ from, end }: KeySpan): Span[] {
    const { spans } = this;
    return spans.slice(
      this.firstEndingAfter(from),
      partitionPoint(spans.length, (index) => compareKeys(spans[index].from, end) < 0),
    );
  }

  gaps(wanted: KeySpan): KeySpan[] {
    const inside = this.within(wanted);
    return [wanted.from, ...inside.map(({ end }) => end)]
      .map((from, index) => ({ from, end: inside.at(index)?.from ?? wanted.end }))
      .filter(({ from, end }) => compareKeys(from, end) < 0);
  }

  /** Adds the parts of a span that no other has yet. */
  fill(span: Span): void {
    for (const gap of this.gaps(span)) this.spans.splice(this.firstEndingAfter(gap.from), 0, { ...span, ...gap });
  }

  private firstEndingAfter(wanted: Key): number {
    return partitionPoint(this.spans.length, (index) => compareKeys(this.spans[index].end, wanted) <= 0);
  }
}
