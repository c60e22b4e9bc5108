// The reads that have failed in one run. All its threads share them, so that none wears a drive out again.
import type { Physical } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';

/** A range is `SUSPECT` if a read of it failed somewhere, `BAD` if that is narrowed down, `MENDED` once written. */
export const Outcome = { SUSPECT: 1, BAD: 2, MENDED: 3 } as const;
type Outcome = (typeof Outcome)[keyof typeof Outcome];

/** Further ones are known only to the thread that met them. */
const MAX_ENTRIES = 1 << 16;
/** Its outcome, its disk, its start and its end. The first word of the log counts the entries. */
const ENTRY_WORDS = 4;

export function newFailureLog(): SharedArrayBuffer {
  return new SharedArrayBuffer((1 + MAX_ENTRIES * ENTRY_WORDS) * BigInt64Array.BYTES_PER_ELEMENT);
}

/** What is known of one disk. Call `catchUp` before a look at the sets. */
export class ReadFailures {
  readonly suspect = new RangeSet();
  readonly bad = new RangeSet();
  private readonly log: BigInt64Array | undefined;
  /** Where the next entry is that has not been seen. */
  private next = 1;

  constructor(
    log: SharedArrayBuffer | undefined,
    private readonly disk: number,
  ) {
    this.log = log && new BigInt64Array(log);
  }

  catchUp(): void {
    const { log } = this;
    for (; log && this.next < log.length; this.next += ENTRY_WORDS) {
      const outcome = Number(Atomics.load(log, this.next));
      if (outcome === 0) return;
      const [disk, start, end] = Array.from(log.subarray(this.next + 1, this.next + ENTRY_WORDS), Number);
      if (disk === this.disk) this.apply(outcome, start, end);
    }
  }

  note(outcome: Outcome, start: Physical, end: Physical): void {
    this.apply(outcome, start, end);
    const { log } = this;
    if (!log) return;
    const at = 1 + Number(Atomics.add(log, 0, 1n)) * ENTRY_WORDS;
    if (at >= log.length) return;
    log.set([this.disk, start, end].map(BigInt), at + 1);
    // Last, since it tells the others that the entry is whole.
    Atomics.store(log, at, BigInt(outcome));
  }

  private apply(outcome: number, start: Physical, end: Physical): void {
    if (outcome === Outcome.MENDED) this.bad.remove(start, end);
    else (outcome === Outcome.BAD ? this.bad : this.suspect).add(start, end);
  }
}
