// Counts the bytes of a zoned block group as Linux does.
import type { Chunk } from '../format/chunk-items.js';
import { usedBytes } from '../space/block-groups.js';
import type { Forest } from '../tree/forest.js';
import { zonesOfGroup } from '../volume/group-zones.js';
import type { Reach } from './reach.js';

/** `used`, `dead` and `free` add up to the capacity. Linux calls unusable both what is dead and what lies beyond. */
export interface GroupUsage {
  readonly capacity: number;
  readonly used: number;
  /** Freed, but behind the pointer. */
  readonly dead: number;
  readonly free: number;
}

export function groupUsage(forest: Forest, chunk: Chunk, reach: Reach): GroupUsage {
  const { capacity, pointer, isLevel, isIntact, stripes } = zonesOfGroup(forest.volume, chunk);
  const isClosed = !isLevel || (!isIntact && stripes.length === chunk.stripes.length);
  const offset = isClosed ? capacity : (pointer ?? reach.ofExtents(chunk));
  const used = Math.min(usedBytes(forest, chunk), capacity);
  const end = Math.min(Math.max(offset, used), capacity);
  return { capacity, used, dead: end - used, free: capacity - end };
}
