import { display } from '../base/byte-string.js';
import { DamageError } from '../base/errors.js';
import { type Logical, MIB } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { isSubvolumeId, TreeId } from '../format/key.js';
import { type BadSector, readSectors } from '../fs/read/data-reader.js';
import { putExtent } from '../fs/write/items/edit-extents.js';
import { clipExtent } from '../fs/read/extent-map.js';
import { type ExtentUse, ExtentUses } from '../fs/read/extent-uses.js';
import { InodeTree } from '../fs/read/inode-tree.js';
import { pathOf } from '../fs/read/paths.js';
import type { Transaction } from '../transaction/transaction.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { isZoned } from '../volume/group-zones.js';

export interface RelocationOptions {
  /**
   * Lets a sector with no good copy move with its old checksum, so that it stays known as bad. Without this it is an
   * error, because its copies might still be pieced together.
   */
  readonly onBadSector?: (sector: BadSector) => void;
}

const COPY_SIZE = 4 * MIB;

/**
 * Copies data extents with their checksums. Returns the new address of each that was copied whole, at which nothing
 * points yet. One for which there was no room in one piece has been split, and its files point at the pieces.
 */
export function moveData(
  transaction: Transaction,
  extents: readonly Range[],
  options: RelocationOptions,
): Map<Logical, Logical> {
  const { forest, allocator, delayedRefs } = transaction;
  const uses = new ExtentUses(forest);
  const copier = new Copier(forest, uses, extents, options);
  const copies = new Map<Logical, Logical>();
  const splits: { users: ExtentUse[]; pieces: Range[] }[] = [];
  for (const { start, end } of extents) {
    const length = end - start;
    const mayBeCompressed = length <= MAX_COMPRESSED_SIZE;
    const whole = mayBeCompressed ? allocator.allocateData(length, length) : allocator.tryAllocateData(length);
    if (whole) {
      copier.copy(start, start, whole);
      copies.set(start, whole.start);
      continue;
    }
    const pieces: Range[] = [];
    for (let from = start; from < end;) {
      const piece = allocator.allocateData(end - from, forest.volume.sectorSize);
      copier.copy(start, from, piece);
      delayedRefs.watchData(piece.start, piece.end - piece.start);
      pieces.push(piece);
      from += piece.end - piece.start;
    }
    splits.push({ users: [...uses.of(start)], pieces });
  }
  for (const { users, pieces } of splits) for (const use of users) pointAtPieces(use, pieces);
  transaction.settle();
  return copies;
}

function pointAtPieces({ tree, inode, extent }: ExtentUse, pieces: readonly Range[]): void {
  let position = extent.start - extent.offset;
  for (const { start: diskAddress, end } of pieces) {
    const diskLength = end - diskAddress;
    const whole = { start: position, end: position + diskLength, offset: 0, ramBytes: diskLength };
    const part = clipExtent({ ...extent, ...whole, diskAddress, diskLength }, extent.start, extent.end);
    if (part.start < part.end) putExtent(new InodeTree(tree), inode, part);
    position += diskLength;
  }
}

/** Reads each sector from a copy that matches its checksum, and never computes a checksum from what it read. */
class Copier {
  private readonly checksums: ChecksumItems;
  private readonly buffer = Buffer.allocUnsafeSlow(COPY_SIZE);
  private readonly total: number;
  private done = 0;

  constructor(
    private readonly forest: Forest,
    private readonly uses: ExtentUses,
    extents: readonly Range[],
    private readonly options: RelocationOptions,
  ) {
    this.checksums = new ChecksumItems(forest.tree(TreeId.CSUM));
    this.total = extents.reduce((sum, { start, end }) => sum + end - start, 0);
  }

  /** Fills `target` with what starts at `from`, which lies in the extent at `extent`. */
  copy(extent: Logical, from: Logical, target: Range): void {
    const { volume } = this.forest;
    const shift = target.start - from;
    const end = target.end - shift;
    // What is only preallocated need not be copied, but a zone must be written without gaps.
    const isUnwritten =
      !isZoned(volume) &&
      this.checksums.runs(from, end).next().done &&
      !this.uses.find(extent, (use) => use.extent.kind !== 'preallocated');
    for (let address = from; address < end; address += COPY_SIZE) {
      const bytes = this.buffer.subarray(0, end - address);
      volume.observer.progress('moving data', (this.done += bytes.length), this.total, 'bytes');
      if (isUnwritten) continue;
      const runs = [...this.checksums.runs(address, address + bytes.length)];
      for (const bad of readSectors(volume, address, bytes, runs)) {
        const hasChecksum = runs.some(({ start, end }) => start <= bad.address && bad.address < end);
        if (!hasChecksum || !this.options.onBadSector) throw this.unreadable(extent, bad);
        this.options.onBadSector(bad);
      }
      volume.write(address + shift, bytes);
      for (const { start, sums } of runs) this.checksums.put(start + shift, sums);
    }
  }

  private unreadable(extent: Logical, { address, reason }: BadSector): DamageError {
    const use = this.uses.find(extent, ({ tree }) => isSubvolumeId(tree.id));
    const file = use ? ` of ${display(pathOf(this.forest, Number(use.tree.id), use.inode))}` : '';
    return new DamageError(`cannot move the data${file} at address ${address}: ${reason}`, {
      remedy: 'remove-unreadable',
    });
  }
}
