import { alignDown, type Logical } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import type { GroupSpace } from '../group-space.js';

/** A group that is written from front to back without gaps. So it never skips ahead to align. */
export class SequentialSpace implements GroupSpace {
  constructor(
    /** Where the next allocation starts. */
    public next: Logical,
    private end: Logical,
    private readonly verify: (range: Range) => void = () => {},
  ) {}

  get room(): number {
    return Math.max(this.end - this.next, 0);
  }

  take(wanted: number, minimum: number, alignment: number): Range | undefined {
    const length = Math.min(wanted, alignDown(this.end - this.next, alignment));
    if (length < minimum) return undefined;
    const taken = { start: this.next, end: this.next + length };
    this.verify(taken);
    this.next = taken.end;
    return taken;
  }

  avoid(start: Logical, end: Logical): void {
    if (end > this.next) this.end = Math.min(this.end, start);
  }

  seal(): void {}
}
