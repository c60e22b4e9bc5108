// Clears block groups, or their ends, within one transaction. Nothing is overwritten, so a power cut loses nothing.
import { type Cut, cutRange } from '../alloc/cuts.js';
import { BtrkitError } from '../base/errors.js';
import { MIB } from '../base/numbers.js';
import type { Range, RangeSet } from '../base/ranges.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { ExtentFlag } from '../format/extent-items.js';
import { isFileTreeId, isSubvolumeId, ItemType, TreeId } from '../format/key.js';
import { isHalfDropped } from '../format/root-items.js';
import { ExtentTree } from '../refs/extent-tree.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { moveData, type RelocationOptions } from './move-data.js';
import { moveFileTrees } from './move-file-trees.js';

/** Moves all that the groups hold, and removes them. The caller commits; after an error it must not. */
export function relocateGroups(
  transaction: Transaction,
  chunks: readonly Chunk[],
  options: RelocationOptions = {},
): void {
  cutChunks(
    transaction,
    chunks.map((chunk) => ({ chunk, keep: 0 })),
    options,
  );
}

/** Like `relocateGroups`, for chunks that may keep their start. */
export function cutChunks(transaction: Transaction, cuts: readonly Cut[], options: RelocationOptions = {}): void {
  const { forest, allocator, groups } = transaction;
  const ranges = cuts.map(cutRange);
  for (const { start, end } of ranges) allocator.avoid(start, end);
  for (const cut of cuts) groups.cut(cut);
  transaction.settle();
  const data = sortOut(transaction, ranges, ExtentFlag.DATA);
  if (data.length > 0) requireNothingHalfDone(forest);
  const copies = moveData(transaction, data, options);
  const blocks = sortOut(transaction, ranges, ExtentFlag.TREE_BLOCK);
  if (blocks.length > 0) requireNothingHalfDone(forest);
  moveFileTrees(transaction, copies, blocks);
  keepDataProfile(transaction, cuts);
}

/** Moves the data extents that reach into some ranges, and returns them. The caller commits; after an error it must not. */
export function relocateData(transaction: Transaction, ranges: RangeSet, options: RelocationOptions = {}): Range[] {
  transaction.settle();
  const { chunks } = transaction.forest.volume;
  const around = new Set(Array.from(ranges, ({ start }) => chunks.at(start)));
  const whole = Array.from(around, (chunk) => cutRange({ chunk, keep: 0 }));
  const data = sortOut(transaction, whole, ExtentFlag.DATA).filter(({ start, end }) => ranges.overlaps(start, end));
  requireNothingHalfDone(transaction.forest);
  moveFileTrees(transaction, moveData(transaction, data, options), []);
  return data;
}

/** Returns the extents of one kind that belong to file trees. All others are never shared: the commit sees to them. */
function sortOut({ forest, groups }: Transaction, ranges: readonly Range[], kind: number): Range[] {
  const extents = new ExtentTree(forest);
  return ranges
    .flatMap(({ start, end }) => [...extents.ranges(start, end)])
    .filter(({ start: address }) => {
      const record = extents.find(address);
      if (!record || !(record.item.flags & kind)) return false;
      const ref = record.item.inline.at(0) ?? extents.references(record).at(0);
      if (ref?.type === ItemType.EXTENT_DATA_REF && ref.owner === TreeId.ROOT) groups.dropSpaceCache(ref.inode);
      else if (ref?.type === ItemType.TREE_BLOCK_REF && !isFileTreeId(ref.owner))
        forest.tree(ref.owner).rewritePath(forest.blocks.read(ref.owner, { address }).key(0));
      else return true;
      return false;
    });
}

/** The trees of an interrupted balance or deletion point at blocks that their references no longer lead to. */
export function halfDoneWork(forest: Forest): string | undefined {
  for (const { key, item } of forest.roots()) {
    if (key.objectid === TreeId.RELOC) return 'a balance';
    if (isSubvolumeId(key.objectid) && isHalfDropped(item)) return `the deletion of subvolume ${key.objectid}`;
  }
  return undefined;
}

function requireNothingHalfDone(forest: Forest): void {
  const work = halfDoneWork(forest);
  if (!work) return;
  const hint = 'Mount the file system with Linux and let that finish.';
  throw new BtrkitError('EBUSY', `cannot move block groups: ${work} is unfinished`, hint);
}

/** Only the chunks that exist say which profile new ones get. */
function keepDataProfile({ forest, allocator }: Transaction, cuts: readonly Cut[]): void {
  const removed = new Set(cuts.filter(({ keep }) => keep === 0).map(({ chunk }) => chunk));
  const dataChunks = [...forest.volume.chunks].filter(({ type }) => type & GroupFlag.DATA);
  if (dataChunks.length > 0 && dataChunks.every((chunk) => removed.has(chunk)))
    allocator.addChunk(dataChunks[dataChunks.length - 1].type, MIB);
}
