import {
  ascending,
  type Logical,
  partitionPoint,
  type Physical,
  readNumber,
  readU64,
  type U64,
} from '../../base/numbers.js';
import { compareKeyAt, DiskKey, TreeId } from '../../format/key.js';
import type { ValueOf } from '../../format/struct.js';
import type { BlockPointer } from '../../format/tree-block.js';
import type { PhysicalAddress } from '../../volume/layout.js';
import type { KeySpan } from '../key-spans.js';
import { BlockRow } from './find-blocks.js';

/** A copy of a tree block with a good checksum. It may be of any generation, and long out of use. */
export type ScannedBlock = PhysicalAddress & ValueOf<typeof BlockRow>;

/** The rows of one device, whose offsets count from `start` bytes before it. */
export interface DeviceRows {
  readonly devid: number;
  readonly start: Physical;
  readonly rows: readonly Uint8Array[];
}

/** The blocks of one owner by their first keys, as a balanced tree: each middle knows who reaches furthest below it. */
interface KeyIndex {
  readonly byFirst: Uint32Array;
  readonly furthest: Uint32Array;
}

const { size: ROW, offsets: FIELD } = BlockRow;

/** All tree blocks that a scan found of one file system, off the heap: 84 bytes for each copy. */
export class BlockIndex {
  readonly count: number;
  private readonly bytes: Buffer;
  /** For each device, the first row after its own. */
  private readonly devices: { devid: number; start: Physical; end: number }[] = [];
  private readonly byAddress: Uint32Array;
  /** One copy of each block, newest first, and in a generation the highest first. */
  private readonly byOwner = new Map<U64, Uint32Array>();
  private readonly byKey = new Map<U64, KeyIndex>();

  constructor(devices: readonly DeviceRows[]) {
    this.bytes = Buffer.concat(devices.flatMap(({ rows }) => rows));
    this.count = this.bytes.length / ROW;
    let end = 0;
    for (const { devid, start, rows } of devices)
      this.devices.push({ devid, start, end: (end += rows.reduce((sum, { length }) => sum + length, 0) / ROW) });
    const byVersion = (left: number, right: number): number =>
      this.addressOf(left) - this.addressOf(right) || this.generationOf(left) - this.generationOf(right);
    this.byAddress = new Uint32Array(this.count).map((_, row) => row).sort(byVersion);
    const ownerOf = (row: number): U64 => readU64(this.bytes, row * ROW + FIELD.owner);
    const levelOf = (row: number): number => this.bytes[row * ROW + FIELD.level];
    // A block that was written twice in one generation most likely moved up, so higher addresses come first.
    const blocks = this.byAddress
      .filter((row, at, rows) => at === 0 || byVersion(rows[at - 1], row) !== 0)
      .sort(
        (left, right) =>
          ascending(ownerOf(left), ownerOf(right)) ||
          this.generationOf(right) - this.generationOf(left) ||
          levelOf(right) - levelOf(left) ||
          byVersion(right, left),
      );
    for (let first = 0, next; first < blocks.length; first = next) {
      const owner = ownerOf(blocks[first]);
      next = partitionPoint(blocks.length, (at) => ownerOf(blocks[at]) <= owner);
      this.byOwner.set(owner, blocks.subarray(first, next));
    }
  }

  get owners(): U64[] {
    return [...this.byOwner.keys()];
  }

  /** Zero if it has no block. */
  newestOf(owner: U64): number {
    const rows = this.byOwner.get(owner);
    return rows ? this.generationOf(rows[0]) : 0;
  }

  get oldest(): number {
    return [...this.byOwner.values()].reduce(
      (least, rows) => Math.min(least, this.generationOf(rows[rows.length - 1])),
      Infinity,
    );
  }

  /** The last generation in which two trees changed: one block may have any number. Logs carry that of the commit to come. */
  get newest(): number {
    const generations = this.owners.filter((id) => id !== TreeId.LOG).map((id) => this.newestOf(id));
    const [first = 0, second = first] = generations.sort((left, right) => right - left);
    return first > second + 1 ? second : first;
  }

  /** One copy of each, newest first, and in a generation the highest first. */
  *ofTree(owner: U64): Generator<ScannedBlock> {
    for (const row of this.byOwner.get(owner) ?? []) yield this.blockOf(row);
  }

  /** Every copy, by address. */
  *[Symbol.iterator](): Generator<ScannedBlock> {
    for (const row of this.byAddress) yield this.blockOf(row);
  }

  /** Every copy of every block that had an address in the range. */
  from(start: Logical, end: Logical): ScannedBlock[] {
    const { byAddress, count } = this;
    const rowFrom = (address: Logical): number =>
      partitionPoint(count, (at) => this.addressOf(byAddress[at]) < address);
    return Array.from(byAddress.subarray(rowFrom(start), rowFrom(end)), (row) => this.blockOf(row));
  }

  at(address: Logical): ScannedBlock[] {
    return this.from(address, address + 1);
  }

  find({ address, generation }: BlockPointer): ScannedBlock | undefined {
    return this.at(address).find((block) => block.generation === generation);
  }

  /** One copy of each block of an owner that has keys in a span. */
  overlapping(owner: U64, { from, end }: KeySpan): ScannedBlock[] {
    const { byFirst, furthest } = this.keyIndexOf(owner);
    const found: ScannedBlock[] = [];
    const reaches = (row: number): boolean => compareKeyAt(this.bytes, row * ROW + FIELD.last, from) >= 0;
    const search = (low: number, high: number): void => {
      const middle = (low + high) >>> 1;
      if (low >= high || !reaches(furthest[middle])) return;
      search(low, middle);
      if (compareKeyAt(this.bytes, byFirst[middle] * ROW + FIELD.first, end) >= 0) return;
      if (reaches(byFirst[middle])) found.push(this.blockOf(byFirst[middle]));
      search(middle + 1, high);
    };
    search(0, byFirst.length);
    return found;
  }

  private keyIndexOf(owner: U64): KeyIndex {
    const known = this.byKey.get(owner);
    if (known) return known;
    const compare = (field: number) => (left: number, right: number) =>
      compareKeyAt(this.bytes, left * ROW + field, DiskKey.read(this.bytes, right * ROW + field));
    const [byFirstKey, byLastKey] = [compare(FIELD.first), compare(FIELD.last)];
    const byFirst = (this.byOwner.get(owner) ?? new Uint32Array()).toSorted(byFirstKey);
    const furthest = byFirst.slice();
    const build = (low: number, high: number, parent?: number): void => {
      if (low >= high) return;
      const middle = (low + high) >>> 1;
      build(low, middle, middle);
      build(middle + 1, high, middle);
      if (parent !== undefined && byLastKey(furthest[middle], furthest[parent]) > 0)
        furthest[parent] = furthest[middle];
    };
    build(0, byFirst.length);
    this.byKey.set(owner, { byFirst, furthest });
    return { byFirst, furthest };
  }

  private addressOf(row: number): Logical {
    return readNumber(this.bytes, row * ROW + FIELD.address);
  }

  private generationOf(row: number): number {
    return readNumber(this.bytes, row * ROW + FIELD.generation);
  }

  private blockOf(row: number): ScannedBlock {
    const { devid, start } = this.devices[partitionPoint(this.devices.length, (at) => this.devices[at].end <= row)];
    const block = BlockRow.read(this.bytes, row * ROW);
    return Object.assign(block, { devid, offset: block.offset - start });
  }
}
