import { DamageError, REPAIR_HINT } from '../base/errors.js';
import { MAX_U64, safeNumber } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { Chunk } from '../format/chunk-items.js';
import { CompatRo, hasFeature } from '../format/features.js';
import { formatKey, ItemType, key, TreeId } from '../format/key.js';
import { FREE_SPACE_BITMAP_BYTES, FREE_SPACE_USES_BITMAPS, FreeSpaceInfo } from '../format/space-items.js';
import { type Item, ItemHeader } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';

const NO_DATA = Buffer.alloc(0);

/** Undefined where there is none, or where it is marked as stale and Linux will build it anew. */
export function validFreeSpaceTree(forest: Forest): Tree | undefined {
  const { compatRo } = forest.volume.superblock;
  const isValid =
    hasFeature(compatRo, CompatRo.FREE_SPACE_TREE) && hasFeature(compatRo, CompatRo.FREE_SPACE_TREE_VALID);
  return isValid ? forest.tree(TreeId.FREE_SPACE) : undefined;
}

export function storedFreeSpaceItems(tree: Tree, { start, length }: Pick<Chunk, 'start' | 'length'>): Item[] {
  return [...tree.items(key(start, 0), key(start + length - 1, 255, MAX_U64))];
}

/** What the items of one block group say is free. */
export function decodeFreeSpace(chunk: Chunk, items: readonly Item[], sectorSize: number): RangeSet {
  const free = new RangeSet();
  if (items[0]?.key.type !== ItemType.FREE_SPACE_INFO) {
    throw new DamageError(`the free space tree lacks the block group at ${chunk.start}`, REPAIR_HINT);
  }
  for (const item of items) {
    const start = safeNumber(item.key.objectid);
    const end = start + safeNumber(item.key.offset);
    if (item.key.type === ItemType.FREE_SPACE_EXTENT) free.add(start, end);
    if (item.key.type !== ItemType.FREE_SPACE_BITMAP) continue;
    const bits = Math.min((end - start) / sectorSize, item.data.length * 8);
    const isSet = (bit: number): boolean => bit < bits && (item.data[bit >> 3] & (1 << (bit & 7))) !== 0;
    for (let bit = 0; bit < bits; bit++) {
      const first = bit;
      while (isSet(bit)) bit++;
      free.add(start + first * sectorSize, start + bit * sectorSize);
    }
  }
  return free;
}

/** The items of one block group, in key order: bitmaps if they are asked for or take less room, else extents. */
function encodeFreeSpace(chunk: Chunk, free: RangeSet, sectorSize: number, forceBitmaps = false): Item[] {
  const span = FREE_SPACE_BITMAP_BYTES * 8 * sectorSize;
  const bitmapCost = Math.ceil(chunk.length / span) * (ItemHeader.size + FREE_SPACE_BITMAP_BYTES);
  const usesBitmaps = forceBitmaps || free.count * ItemHeader.size > bitmapCost;
  const info = FreeSpaceInfo.encode({ extentCount: free.count, flags: usesBitmaps ? FREE_SPACE_USES_BITMAPS : 0 });
  const items = [{ key: key(chunk.start, ItemType.FREE_SPACE_INFO, chunk.length), data: info }];
  if (!usesBitmaps) {
    for (const { start, end } of free)
      items.push({ key: key(start, ItemType.FREE_SPACE_EXTENT, end - start), data: NO_DATA });
    return items;
  }
  for (let start = chunk.start; start < chunk.start + chunk.length; start += span) {
    const length = Math.min(span, chunk.start + chunk.length - start);
    const data = Buffer.alloc(Math.ceil(length / sectorSize / 8));
    for (const range of free.within(start, start + length)) {
      for (let bit = (range.start - start) / sectorSize; bit < (range.end - start) / sectorSize; bit++)
        data[bit >> 3] |= 1 << (bit & 7);
    }
    items.push({ key: key(start, ItemType.FREE_SPACE_BITMAP, length), data });
  }
  return items;
}

/** Makes the items of one block group say `free`, and touches only those that differ. */
export function storeFreeSpace(tree: Tree, chunk: Chunk, free: RangeSet): void {
  const stored = new Map(storedFreeSpaceItems(tree, chunk).map((item) => [formatKey(item.key), item]));
  // Going back to extents is left to Linux: here it could flip to and fro at the end of a commit.
  const hasBitmaps = [...stored.values()].some((item) => item.key.type === ItemType.FREE_SPACE_BITMAP);
  for (const item of encodeFreeSpace(chunk, free, tree.blocks.volume.sectorSize, hasBitmaps)) {
    const name = formatKey(item.key);
    if (!stored.get(name)?.data.equals(item.data)) tree.put(item.key, item.data);
    stored.delete(name);
  }
  for (const item of stored.values()) tree.delete(item.key);
}
