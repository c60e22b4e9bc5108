import { DamageError, REPAIR_HINT } from '../base/errors.js';
import { type Range, RangeSet } from '../base/ranges.js';
import type { Chunk } from '../format/chunk-items.js';
import type { Forest } from '../tree/forest.js';
import { usedBytes } from './block-groups.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { decodeFreeSpace, storedFreeSpaceItems, validFreeSpaceTree } from './free-space-tree.js';

/** Knows what the last commit has in use. */
export interface Occupancy {
  freeSpace(chunk: Chunk): RangeSet;
  /** A last look before a range is written. Throws if it is in use after all. */
  verifyFree(range: Range): void;
}

/** Asks the free space tree where there is one, which is quick, but believes only the extent tree. */
export function occupancyOnDisk(forest: Forest): Occupancy {
  const lastCommit = forest.lastCommit();
  return {
    freeSpace(chunk) {
      const tree = validFreeSpaceTree(lastCommit);
      const items = tree && storedFreeSpaceItems(tree, chunk);
      // An info item alone means full. That spares the extent tree, which has each group's item in another leaf.
      if (items?.length === 1 || usedBytes(lastCommit, chunk) === chunk.length) return new RangeSet();
      const end = chunk.start + chunk.length;
      if (items) return new RangeSet(decodeFreeSpace(chunk, items, forest.volume.sectorSize).within(chunk.start, end));
      return new RangeSet(new RangeSet(new ExtentTree(lastCommit).ranges(chunk.start, end)).gaps(chunk.start, end));
    },
    verifyFree({ start, end }) {
      for (const used of new ExtentTree(lastCommit).ranges(start, end)) {
        throw new DamageError(`the free space tree calls the extent at ${used.start} free`, REPAIR_HINT);
      }
    },
  };
}
