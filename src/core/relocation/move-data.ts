import { chunkGeometry } from '../alloc/chunk-geometry.js';
import { display } from '../base/byte-string.js';
import { DamageError } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { isSubvolumeId, TreeId } from '../format/key.js';
import { clipExtent } from '../fs/read/extent-map.js';
import { type ExtentUse, ExtentUses } from '../fs/read/extent-uses.js';
import { InodeTree } from '../fs/read/inode-tree.js';
import { pathOf } from '../fs/read/paths.js';
import { putExtent } from '../fs/write/items/edit-extents.js';
import type { Transaction } from '../transaction/transaction.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import type { BadSector } from '../tree/read-sectors.js';

export interface RelocationOptions {
  /**
   * Lets a sector with no good copy move with its old checksum, so that it stays known as bad. Without this it is an
   * error, because its copies might still be pieced together.
   */
  readonly onBadSector?: (sector: BadSector) => void;
}

/**
 * Copies data extents with their checksums. Returns the new address of each that was copied whole, at which nothing
 * points yet. One for which there was no room in one piece has been split, and its files point at the pieces.
 */
export function moveData(
  transaction: Transaction,
  extents: readonly Range[],
  options: RelocationOptions,
): Map<Logical, Logical> {
  const { forest, allocator } = transaction;
  const uses = new ExtentUses(forest);
  const total = extents.reduce((sum, { start, end }) => sum + end - start, 0);
  let done = 0;
  const copy = (extent: Logical, from: Logical, target: Range): void => {
    const length = target.end - target.start;
    forest.volume.observer.progress('moving data', (done += length), total, 'bytes');
    if (isUnwritten(forest, uses, extent, { start: from, end: from + length })) return;
    transaction.copyData(from, target, (bad, hasChecksum) => {
      if (!hasChecksum || !options.onBadSector) throw unreadable(forest, uses, extent, bad);
      options.onBadSector(bad);
    });
  };
  const copies = new Map<Logical, Logical>();
  const splits: { users: ExtentUse[]; pieces: Range[] }[] = [];
  for (const { start, end } of extents) {
    const length = end - start;
    const mayBeCompressed = length <= MAX_COMPRESSED_SIZE;
    const whole = mayBeCompressed ? allocator.allocateData(length, length) : allocator.tryAllocateData(length);
    if (whole) {
      copy(start, start, whole);
      copies.set(start, whole.start);
      continue;
    }
    const pieces: Range[] = [];
    for (let from = start; from < end;) {
      const piece = allocator.allocateData(end - from, forest.volume.sectorSize);
      copy(start, from, piece);
      transaction.watchData(piece);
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

/** What is only preallocated need not be copied, but a zone must be written without gaps. */
function isUnwritten(forest: Forest, uses: ExtentUses, extent: Logical, { start, end }: Range): boolean {
  const hasChecksums = !new ChecksumItems(forest.tree(TreeId.CSUM)).runs(start, end).next().done;
  return (
    chunkGeometry(forest.volume).writesInPlace &&
    !hasChecksums &&
    !uses.find(extent, (use) => use.extent.kind !== 'preallocated')
  );
}

function unreadable(forest: Forest, uses: ExtentUses, extent: Logical, { address, reason }: BadSector): DamageError {
  const use = uses.find(extent, ({ tree }) => isSubvolumeId(tree.id));
  const file = use ? ` of ${display(pathOf(forest, Number(use.tree.id), use.inode))}` : '';
  return new DamageError(`cannot move the data${file} at address ${address}: ${reason}`, {
    remedy: 'remove-unreadable',
  });
}
