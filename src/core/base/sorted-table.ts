import { NumberList } from './number-list.js';
import { KIB } from './numbers.js';

/** A temporary file. */
export interface Scratch {
  write(data: Uint8Array, offset: number): void;
  read(into: Uint8Array, offset: number): void;
  close(): void;
}

export interface Spill {
  /** How much memory the table may take. */
  readonly bytes: number;
  open(): Scratch;
}

const DIGIT_BITS = 11;
const DIGITS = 1 << DIGIT_BITS;
/** Growing the rows and sorting them takes room beside the rows themselves. */
const WORKING_ROOM = 3;
const PAGE_BYTES = 256 * KIB;

/** The indexes of the rows, by rising first column. A stable radix sort, which skips digits that all keys share. */
function orderOf(rows: Float64Array, width: number): Uint32Array {
  const count = rows.length / width;
  let order = new Uint32Array(count);
  let next = new Uint32Array(count);
  const digits = new Uint16Array(count);
  let largest = 0;
  for (let row = 0; row < count; row++) largest = Math.max(largest, rows[(order[row] = row) * width]);
  for (let unit = 1; unit <= largest; unit *= DIGITS) {
    const starts = new Uint32Array(DIGITS + 1);
    for (let row = 0; row < count; row++) starts[(digits[row] = (rows[row * width] / unit) & (DIGITS - 1)) + 1]++;
    if (starts[digits[0] + 1] === count) continue;
    for (let digit = 1; digit < DIGITS; digit++) starts[digit] += starts[digit - 1];
    for (let at = 0; at < count; at++) next[starts[digits[order[at]]]++] = order[at];
    [order, next] = [next, order];
  }
  return order;
}

function bytesOf(rows: Float64Array): Uint8Array {
  return new Uint8Array(rows.buffer, rows.byteOffset, rows.byteLength);
}

/** Rows of numbers that come back sorted by their first column, a whole number. What memory cannot hold goes to disk. */
export class SortedTable {
  private readonly rows = new NumberList();
  private readonly pageLength: number;
  /** Where in the scratch file each sorted run ends. */
  private readonly runEnds: number[] = [];
  private scratch: Scratch | undefined;

  constructor(
    readonly width: number,
    private readonly spill?: Spill,
  ) {
    this.pageLength = Math.floor(PAGE_BYTES / Float64Array.BYTES_PER_ELEMENT / width) * width;
  }

  /** Takes a copy of whole rows. */
  append(rows: Float64Array): void {
    this.rows.append(rows);
    const { spill } = this;
    if (!spill || this.rows.view().byteLength * WORKING_ROOM <= spill.bytes) return;
    this.scratch ??= spill.open();
    let end = this.runEnds.at(-1) ?? 0;
    for (const page of this.pagesInMemory()) {
      this.scratch.write(bytesOf(page), end);
      end += page.byteLength;
    }
    this.runEnds.push(end);
    this.rows.length = 0;
  }

  /** All rows in order, some at a time. Each page is overwritten by the next. */
  pages(): Iterable<Float64Array> {
    const { scratch, runEnds } = this;
    if (!scratch) return this.pagesInMemory();
    const spilled = runEnds.map((end, run) => this.pagesOnDisk(scratch, runEnds[run - 1] ?? 0, end));
    return this.merged([...spilled, this.pagesInMemory()]);
  }

  close(): void {
    this.scratch?.close();
  }

  private *pagesInMemory(): Generator<Float64Array> {
    const { width } = this;
    const rows = this.rows.view();
    const order = orderOf(rows, width);
    const page = new Float64Array(Math.min(this.pageLength, rows.length));
    for (let done = 0; done < order.length;) {
      let filled = 0;
      for (; filled < page.length && done < order.length; done++) {
        for (let at = order[done] * width, end = at + width; at < end; at++) page[filled++] = rows[at];
      }
      yield page.subarray(0, filled);
    }
  }

  private *pagesOnDisk(scratch: Scratch, start: number, end: number): Generator<Float64Array> {
    const room = new Float64Array(Math.min(this.pageLength, (end - start) / Float64Array.BYTES_PER_ELEMENT));
    for (; start < end; start += room.byteLength) {
      const page = room.subarray(0, (end - start) / Float64Array.BYTES_PER_ELEMENT);
      scratch.read(bytesOf(page), start);
      yield page;
    }
  }

  private *merged(runs: Generator<Float64Array>[]): Generator<Float64Array> {
    const heads = runs.flatMap((run) => {
      const first = run.next();
      return first.done ? [] : [{ run, page: first.value, at: 0 }];
    });
    const page = new Float64Array(this.pageLength);
    while (heads.length > 0) {
      let filled = 0;
      while (filled < page.length && heads.length > 0) {
        let least = heads[0];
        for (const head of heads) if (head.page[head.at] < least.page[least.at]) least = head;
        for (let column = 0; column < this.width; column++) page[filled++] = least.page[least.at++];
        if (least.at < least.page.length) continue;
        const next = least.run.next();
        if (next.done) heads.splice(heads.indexOf(least), 1);
        else [least.page, least.at] = [next.value, 0];
      }
      yield page.subarray(0, filled);
    }
  }
}
