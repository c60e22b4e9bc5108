import { NumberList } from '../base/number-list.js';
import { partitionPoint } from '../base/numbers.js';

const [FIRST, END, GENERATION, WIDTH] = [0, 1, 2, 3];

/** Inodes in rising order, each with a generation, off the heap. Neighbours with the same one take no room. */
export class InodeRuns {
  count = 0;
  private readonly rows = new NumberList();

  /** Says whether it has the inode now. It takes none that is lower than the last. */
  add(inode: number, generation: number): boolean {
    const { rows } = this;
    const last = rows.length - WIDTH;
    const end = last < 0 ? -1 : rows.values[last + END];
    if (inode < end) return this.generationOf(inode) !== undefined;
    if (inode === end && rows.values[last + GENERATION] === generation) rows.values[last + END]++;
    else rows.append(Float64Array.of(inode, inode + 1, generation));
    this.count++;
    return true;
  }

  generationOf(inode: number): number | undefined {
    const { values, length } = this.rows;
    const at = WIDTH * partitionPoint(length / WIDTH, (row) => values[row * WIDTH + END] <= inode);
    return at < length && values[at + FIRST] <= inode ? values[at + GENERATION] : undefined;
  }
}
