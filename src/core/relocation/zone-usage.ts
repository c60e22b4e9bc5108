// Counts the bytes of a zoned block group as Linux does.
import type { Chunk } from '../format/chunk-items.js';
import { usedBytesReader } from '../alloc/block-groups.js';
import type { Forest } from '../tree/forest.js';
import { zonesOfGroup } from '../volume/group-zones.js';
import { Reach } from './zone-reach.js';

/** `used`, `dead` and `free` add up to the capacity. Linux calls unusable both what is dead and what lies beyond. */
export interface GroupUsage {
  readonly capacity: number;
  readonly used: number;
  /** Freed, but behind the pointer. */
  readonly dead: number;
  readonly free: number;
}

/** The trees must not change while it is in use. */
export function usageReader(forest: Forest): (chunk: Chunk) => GroupUsage {
  const reach = new Reach(forest);
  const usedBytes = usedBytesReader(forest);
  return (chunk) => {
    const { capacity, pointer, isLevel, isIntact, stripes } = zonesOfGroup(forest.volume, chunk);
    const isClosed = !isLevel || (!isIntact && stripes.length === chunk.stripes.length);
    const offset = isClosed ? capacity : (pointer ?? reach.ofExtents(chunk));
    const used = Math.min(usedBytes(chunk), capacity);
    const end = Math.min(Math.max(offset, used), capacity);
    return { capacity, used, dead: end - used, free: capacity - end };
  };
}
