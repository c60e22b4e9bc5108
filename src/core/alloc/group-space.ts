import { alignUp, type Logical } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import type { Chunk } from '../format/chunk-items.js';
import { superblockRanges, wholeRows } from '../volume/layout.js';

/** Where in one block group a transaction may write. What it frees does not come back before its commit. */
export interface GroupSpace {
  /** The bytes that can still be taken. */
  readonly room: number;
  /** Up to `wanted` bytes of a free range of at least `minimum`, starting at a multiple of `alignment`. */
  take(wanted: number, minimum: number, alignment: number): Range | undefined;
  /** Nothing between `start` and `end` is taken from now on. */
  avoid(start: Logical, end: Logical): void;
  /** What was taken so far is now live on disk, although there was no commit. */
  seal(): void;
}

/** A group in which any free place can be written. With parity, only rows that are wholly free: so no write hole. */
export class RandomAccessSpace implements GroupSpace {
  private free: Range[];
  /** The search goes on where the last one ended, which keeps writes in order. */
  private current = 0;
  private smallestFailure = Infinity;

  constructor(
    private readonly chunk: Chunk,
    free: RangeSet,
    private readonly verify: (range: Range) => void = () => {},
  ) {
    for (const { start, end } of superblockRanges(chunk)) free.remove(start, end);
    this.free = [...free];
    this.seal();
  }

  get room(): number {
    return this.free.reduce((sum, { start, end }) => sum + Math.max(end - start, 0), 0);
  }

  take(wanted: number, minimum: number, alignment: number): Range | undefined {
    const { free } = this;
    if (minimum + alignment >= this.smallestFailure) return undefined;
    for (let tried = 0; tried < free.length; tried++, this.current = (this.current + 1) % free.length) {
      const { end } = free[this.current];
      const start = alignUp(free[this.current].start, alignment);
      if (end - start < minimum) continue;
      const taken = { start, end: Math.min(end, start + wanted) };
      this.verify(taken);
      free[this.current] = { start: taken.end, end };
      return taken;
    }
    this.smallestFailure = minimum + alignment;
    return undefined;
  }

  avoid(start: Logical, end: Logical): void {
    const free = new RangeSet(this.free);
    free.remove(start, end);
    this.free = [...free];
    this.current = 0;
    this.seal();
  }

  seal(): void {
    if (this.chunk.profile.parity > 0) this.free = this.free.map((range) => wholeRows(this.chunk, range));
  }
}
