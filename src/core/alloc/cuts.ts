import type { Range } from '../base/ranges.js';
import { type Chunk, deviceExtentLength, encodeChunk } from '../format/chunk-items.js';
import { compareKeys, TreeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';
import { chargeDevices, chunkKey, chunkTreeUuidOf, deviceExtentItems } from './chunks.js';

/** A chunk that is to lose its end, or to go altogether. */
export interface Cut {
  readonly chunk: Chunk;
  /** The logical bytes that stay: whole rows of stripes, or none. */
  readonly keep: number;
}

export function remainderOf({ chunk, keep }: Cut): Chunk | undefined {
  return keep > 0 ? { ...chunk, length: keep } : undefined;
}

/** The addresses that go. */
export function cutRange({ chunk, keep }: Cut): Range {
  return { start: chunk.start + keep, end: chunk.start + chunk.length };
}

/** Enters a cut into the chunk and device trees. The items of `successors` may have taken the chunk's keys already. */
export function recordCut(forest: Forest, cut: Cut, successors: readonly Chunk[]): void {
  const { chunk } = cut;
  const rest = remainderOf(cut);
  const extentsOf = (of: Chunk): ReturnType<typeof deviceExtentItems> => deviceExtentItems(of, chunkTreeUuidOf(forest));
  const [chunkTree, deviceTree] = [forest.tree(TreeId.CHUNK), forest.tree(TreeId.DEV)];
  if (rest) {
    chunkTree.put(chunkKey(rest), encodeChunk(rest, forest.volume.sectorSize));
    for (const { key, data } of extentsOf(rest)) deviceTree.put(key, data);
  } else {
    const taken = successors.flatMap(extentsOf);
    if (!successors.some(({ start }) => start === chunk.start)) chunkTree.delete(chunkKey(chunk));
    for (const { key } of extentsOf(chunk))
      if (!taken.some((other) => compareKeys(other.key, key) === 0)) deviceTree.delete(key);
  }
  chargeDevices(forest, chunk, (rest ? deviceExtentLength(rest) : 0) - deviceExtentLength(chunk));
}
