import type { Chunk } from '../format/chunk-items.js';
import type { Forest } from '../tree/forest.js';
import { type BlockGroups, usedBytes } from './block-groups.js';
import { isOnWritableDevices } from './chunks.js';
import { ExtentTree } from '../refs/extent-tree.js';

/**
 * Removes the chunks that the last commit left empty, and returns them. Their room on the devices is free at once,
 * since a power cut would find nothing in it that matters. One chunk of each type stays: only that tells the profile.
 */
export function dropEmptyChunks(forest: Forest, groups: BlockGroups, mayGo: (chunk: Chunk) => boolean): Chunk[] {
  const { chunks } = forest.volume;
  const extents = new ExtentTree(forest);
  const isEmpty = (chunk: Chunk): boolean =>
    usedBytes(forest, chunk) === 0 && extents.ranges(chunk.start, chunk.start + chunk.length).next().done === true;
  const dropped: Chunk[] = [];
  for (const chunk of [...chunks].sort((left, right) => right.length - left.length)) {
    if (!isOnWritableDevices(forest.volume, chunk)) continue;
    if (!groups.isUntouched(chunk) || !mayGo(chunk) || !isEmpty(chunk)) continue;
    if (![...chunks].some((other) => other !== chunk && other.type === chunk.type)) continue;
    groups.cut({ chunk, keep: 0 });
    chunks.delete(chunk);
    dropped.push(chunk);
  }
  return dropped;
}
