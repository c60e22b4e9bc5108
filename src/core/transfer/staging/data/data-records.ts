import { u64 as wrapped } from '../../../base/numbers.js';
import { reference, type Reference } from '../../../format/extent-items.js';
import { ItemType } from '../../../format/key.js';
import { struct, u64 } from '../../../format/struct.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { ExtentTree, type SoleData } from '../../../refs/extent-tree.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { NumberedSubvolume } from '../trees/numbering.js';
import { RecordTable } from '../record-table.js';
import { StagedFile, type StagedFiles } from '../staged-files.js';
import type { DataExtents } from './data-extents.js';

const Use = struct('use of a piece', { subvolume: u64, inode: u64, piece: u64 });

/** Which files point at which data. An extent has no use if a later entry of a tar replaced its file. */
export class DataRecords {
  private readonly uses = new RecordTable(Use);
  /** By extent: one more than the index of its first use. */
  private readonly firstUses: Float64Array;
  /** The extents that have a use, in the order of their addresses. */
  readonly usedExtents: number[] = [];

  constructor(
    private readonly data: DataExtents,
    { table }: StagedFiles,
    subvolumes: readonly NumberedSubvolume[],
  ) {
    this.firstUses = new Float64Array(data.extents.count);
    const { contentAt, contentLength, isInline } = StagedFile.get;
    for (const { id, files } of subvolumes) {
      files.forEach((file, index) => {
        const count = table.field(file, isInline) ? 0 : table.field(file, contentLength);
        for (let done = 0; done < count; done++) {
          const piece = table.field(file, contentAt) + done;
          const use = this.uses.push({ subvolume: id, inode: TOP_FOLDER + index, piece });
          this.firstUses[data.pieces.get(piece).extent] ||= use + 1;
        }
      });
    }
    this.firstUses.forEach((use, extent) => use > 0 && this.usedExtents.push(extent));
    this.usedExtents.sort((left, right) => data.addressOf(left) - data.addressOf(right));
  }

  get referenceCount(): number {
    return this.uses.count;
  }

  /** Fills the empty extent tree, in far less time and memory than the transaction takes to derive the same. */
  load(transaction: Transaction): void {
    transaction.loadData(this.firstReferences());
    if (this.uses.count > this.usedExtents.length) this.addFurtherReferences(new ExtentTree(transaction.forest));
  }

  private *firstReferences(): Generator<SoleData> {
    for (const extent of this.usedExtents) {
      const { address, diskLength: length } = this.data.extents.get(extent);
      yield { address, length, ref: this.referenceOf(this.firstUses[extent] - 1) };
    }
  }

  private addFurtherReferences(tree: ExtentTree): void {
    for (let use = 0; use < this.uses.count; use++) {
      const { extent } = this.data.pieces.get(this.uses.get(use).piece);
      const record = this.firstUses[extent] === use + 1 ? undefined : tree.find(this.data.addressOf(extent));
      if (record) tree.update(record, [this.referenceOf(use)]);
    }
  }

  private referenceOf(use: number): Reference {
    const { subvolume, inode, piece } = this.uses.get(use);
    const { start, offset } = this.data.pieces.get(piece);
    const origin = start >= offset ? start - offset : wrapped(BigInt(start - offset));
    return reference(ItemType.EXTENT_DATA_REF, subvolume, inode, origin);
  }
}
