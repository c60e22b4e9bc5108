import { alignUp, type Logical, safeNumber } from '../base/numbers.js';
import { type Profile, STRIPE_LENGTH } from '../format/chunk-items.js';
import { ItemType, key, type Key, ObjectId } from '../format/key.js';
import { maxChecksumItemSize } from '../format/tree-block.js';
import type { Tree } from './tree.js';

/** The checksums of consecutive sectors. */
export interface ChecksumRun {
  readonly start: Logical;
  readonly end: Logical;
  readonly sums: Buffer;
}

export function checksumKey(address: Logical): Key {
  return key(ObjectId.EXTENT_CSUM, ItemType.EXTENT_CSUM, address);
}

/** With parity, btrfs-progs raises a false alarm about an item that starts inside a stripe and runs into the next. */
export function checksumItemEnd(start: Logical, profile: Profile | undefined): Logical {
  return profile?.parity && start % STRIPE_LENGTH !== 0 ? alignUp(start, STRIPE_LENGTH) : Infinity;
}

/** The checksums of data, in the checksum tree or in a log. */
export class ChecksumItems {
  private readonly sectorSize: number;
  private readonly checksumSize: number;

  constructor(private readonly tree: Tree) {
    this.sectorSize = tree.blocks.volume.sectorSize;
    this.checksumSize = tree.blocks.volume.checksum.size;
  }

  /** Those that there are for a range, in order. */
  *runs(start: Logical, end: Logical): Generator<ChecksumRun> {
    for (const item of this.overlapping(start, end))
      yield this.slice(item, Math.max(start, item.start), Math.min(end, item.end));
  }

  /** Replaces any that the range has. */
  put(start: Logical, sums: Buffer): void {
    const { end } = this.run(start, sums);
    this.remove(start, end);
    const limit = maxChecksumItemSize(this.tree.blocks.volume.nodeSize, this.checksumSize);
    const before = this.lastFrom(start);
    const whole =
      before?.end === start && before.sums.length < limit
        ? this.run(before.start, Buffer.concat([before.sums, sums]))
        : this.run(start, sums);
    const span = (limit / this.checksumSize) * this.sectorSize;
    for (let at = whole.start; at < end; at += span) this.store(this.slice(whole, at, Math.min(end, at + span)));
  }

  remove(start: Logical, end: Logical): void {
    for (const item of [...this.overlapping(start, end)]) {
      if (item.start < start) this.store(this.slice(item, item.start, start));
      else this.tree.delete(checksumKey(item.start));
      if (item.end > end) this.store(this.slice(item, end, item.end));
    }
  }

  private *overlapping(start: Logical, end: Logical): Generator<ChecksumRun> {
    const first = this.lastFrom(start);
    if (first && first.end > start) yield first;
    if (first && first.end >= end) return;
    for (const item of this.tree.items(checksumKey(start + 1), checksumKey(end - 1)))
      yield this.run(safeNumber(item.key.offset), item.data);
  }

  /** The last item that starts at or before `address`. */
  private lastFrom(address: Logical): ChecksumRun | undefined {
    const item = this.tree.last(checksumKey(0), checksumKey(address));
    return item && this.run(safeNumber(item.key.offset), item.data);
  }

  private run(start: Logical, sums: Buffer): ChecksumRun {
    return { start, end: start + Math.floor(sums.length / this.checksumSize) * this.sectorSize, sums };
  }

  private slice(run: ChecksumRun, start: Logical, end: Logical): ChecksumRun {
    const at = (address: Logical): number => ((address - run.start) / this.sectorSize) * this.checksumSize;
    return { start, end, sums: run.sums.subarray(at(start), at(end)) };
  }

  private store(run: ChecksumRun): void {
    const { start, end } = run;
    const cut = Math.min(checksumItemEnd(start, this.tree.blocks.volume.chunks.find(start)?.profile), end);
    this.tree.put(checksumKey(start), this.slice(run, start, cut).sums);
    if (cut < end) this.tree.put(checksumKey(cut), this.slice(run, cut, end).sums);
  }
}
