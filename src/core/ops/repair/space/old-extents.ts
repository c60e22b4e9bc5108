import { NumberList } from '../../../base/number-list.js';
import { type Logical, partitionPoint, type U64 } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import type { CheckContext } from '../../check/context.js';
import { storedExtents } from '../../check/space/stored-extents.js';
import { ItemType } from '../../../format/key.js';
import { DATA_LEVEL, type Extent } from '../../../refs/pointers.js';

/** A pointer to data, as the extent tree counts it: by its file, or else only by its leaf. */
export interface Holder {
  /** A tree, or the address of the leaf. */
  readonly owner: number;
  /** Zero for a leaf. */
  readonly inode: number;
  /** Where in the file the extent would start. */
  readonly origin: number;
}

export interface OldExtent extends Extent {
  readonly generation: number;
  readonly quotaOwner: number | undefined;
  /** Of a tree block that only one tree holds, by that tree's id. */
  readonly soleTree: number | undefined;
  /** Whether it ends within its chunk, and before the next one starts. */
  readonly isPossible: boolean;
}

const [ADDRESS, LENGTH, LEVEL, GENERATION, QUOTA_OWNER, FIRST_HOLDER, SOLE_TREE, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];
const HOLDER_WIDTH = 3;

const signed = (value: U64): number => (typeof value === 'number' ? value : Number(BigInt.asIntN(64, value)));

/**
 * What is left of the extent tree. It is rebuilt in any case, but until then it is a second opinion on each pointer.
 * It is held as rows of numbers, which take a tenth of the room of objects, and none of it on the heap.
 */
export class OldExtents {
  private readonly rows: Float64Array;
  private readonly holders: Float64Array;
  private readonly count: number;
  /** The holders by inode and place, and the row of each. Only damage needs them. */
  private byHolder: { readonly order: Uint32Array; readonly extents: Uint32Array } | undefined;

  constructor(private readonly context: CheckContext) {
    const [rows, holders] = [new NumberList(), new NumberList()];
    for (const { address, length, level, item, refs } of storedExtents(context, () => {})) {
      if (rows.length > 0 && address <= rows.values[rows.length - WIDTH]) continue;
      const firstHolder = holders.length / HOLDER_WIDTH;
      for (const value of [address, length, level, item.generation, Number(item.quotaOwner ?? -1), firstHolder])
        rows.push(value);
      rows.push(refs.length === 1 && refs[0].type === ItemType.TREE_BLOCK_REF ? signed(refs[0].owner) : 0);
      for (const { type, owner, inode, offset } of level === DATA_LEVEL ? refs : []) {
        holders.push(signed(owner));
        holders.push(type === ItemType.EXTENT_DATA_REF ? signed(inode) : 0);
        holders.push(signed(offset));
      }
    }
    [this.rows, this.holders, this.count] = [rows.view(), holders.view(), rows.length / WIDTH];
  }

  *within({ start, end }: Range): Generator<OldExtent> {
    for (let row = this.rowFrom(start); row < this.count && this.rows[row * WIDTH] < end; row++)
      yield this.extentOf(row);
  }

  at(address: Logical): OldExtent | undefined {
    const row = this.rowFrom(address);
    return this.rows[row * WIDTH] === address ? this.extentOf(row) : undefined;
  }

  /** The data with just this address and length. */
  data(address: Logical, length: number): OldExtent | undefined {
    const extent = this.at(address);
    return extent?.level === DATA_LEVEL && extent.length === length ? extent : undefined;
  }

  hasBlock(address: Logical, generation: number | undefined): boolean {
    const extent = this.at(address);
    return extent !== undefined && extent.level !== DATA_LEVEL && extent.generation === generation;
  }

  *holdersOf({ address }: OldExtent): Generator<Holder> {
    const row = this.rowFrom(address);
    for (
      let at = this.firstHolder(row) * HOLDER_WIDTH;
      at < this.firstHolder(row + 1) * HOLDER_WIDTH;
      at += HOLDER_WIDTH
    )
      yield { owner: this.holders[at], inode: this.holders[at + 1], origin: this.holders[at + 2] };
  }

  /** The data that is said to start at `origin` of a file with this inode number, in any subvolume. */
  dataOfFile(inode: number, origin: number): OldExtent[] {
    return [...this.heldBy(inode, { start: origin, end: origin + 1 })].map(({ extent }) => extent);
  }

  /** The data that is counted in the name of a leaf. */
  dataOfLeaf(leaf: Logical): OldExtent[] {
    return this.dataOfFile(0, leaf);
  }

  /** The data that is said to start within a range of a file with this inode number, by origin. */
  *heldBy(inode: number, { start, end }: Range): Generator<{ origin: number; extent: OldExtent }> {
    const { order, extents } = (this.byHolder ??= this.sortHolders());
    const firstFrom = (place: number): number =>
      partitionPoint(order.length, (at) => (this.inodeOf(order[at]) - inode || this.placeOf(order[at]) - place) < 0);
    let previous: number | undefined;
    for (const holder of order.subarray(firstFrom(start), firstFrom(end))) {
      const origin = this.placeOf(holder);
      // Snapshots hold an extent alike.
      const isRepeated =
        previous !== undefined && extents[previous] === extents[holder] && this.placeOf(previous) === origin;
      if (!isRepeated) yield { origin, extent: this.extentOf(extents[holder]) };
      previous = holder;
    }
  }

  private sortHolders(): { order: Uint32Array; extents: Uint32Array } {
    const extents = new Uint32Array(this.firstHolder(this.count));
    for (let row = 0; row < this.count; row++) extents.fill(row, this.firstHolder(row), this.firstHolder(row + 1));
    const order = extents
      .map((_, holder) => holder)
      .sort((left, right) => this.inodeOf(left) - this.inodeOf(right) || this.placeOf(left) - this.placeOf(right));
    return { order, extents };
  }

  private inodeOf(holder: number): number {
    return this.holders[holder * HOLDER_WIDTH + 1];
  }

  /** The origin in a file, or the address of a leaf. */
  private placeOf(holder: number): number {
    return this.holders[holder * HOLDER_WIDTH + (this.inodeOf(holder) === 0 ? 0 : 2)];
  }

  private firstHolder(row: number): number {
    return row < this.count ? this.rows[row * WIDTH + FIRST_HOLDER] : this.holders.length / HOLDER_WIDTH;
  }

  private rowFrom(address: Logical): number {
    return partitionPoint(this.count, (row) => this.rows[row * WIDTH] < address);
  }

  private extentOf(row: number): OldExtent {
    const { rows } = this;
    const at = row * WIDTH;
    const [address, length, quotaOwner] = [rows[at + ADDRESS], rows[at + LENGTH], rows[at + QUOTA_OWNER]];
    const chunk = this.context.volume.chunks.find(address);
    const limit = Math.min(chunk ? chunk.start + chunk.length : 0, row + 1 < this.count ? rows[at + WIDTH] : Infinity);
    return {
      address,
      length,
      level: rows[at + LEVEL],
      generation: rows[at + GENERATION],
      quotaOwner: quotaOwner < 0 ? undefined : quotaOwner,
      soleTree: rows[at + SOLE_TREE] || undefined,
      isPossible: address + length <= limit,
    };
  }
}
