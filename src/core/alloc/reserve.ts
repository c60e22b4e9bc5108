// Removing a file writes tree blocks before it frees any, so some room for them must never be filled.
import { MIB } from '../base/numbers.js';
import { TreeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';

/** Linux keeps at least this many blocks to itself, and as many as its global trees have, up to a limit. */
const GLOBAL_RESERVE_BLOCKS = 368;
const MAX_GLOBAL_RESERVE = 512 * MIB;
const GLOBAL_TREES = [TreeId.EXTENT, TreeId.CSUM, TreeId.FREE_SPACE, TreeId.BLOCK_GROUP, TreeId.RAID_STRIPE];
/** What a commit may write of the small trees, and of the paths to one name. */
export const COMMIT_BLOCKS = 32;

/** The share of the reserve that a commit must leave. Removing what a snapshot shares takes more than it frees. */
export const Leaves = { ALL: 1, AFTER_REMOVAL: 1 / 4, NOTHING: 0 } as const;

/** The bytes of the trees that account for all others. */
export function globalTreeBytes(forest: Forest): number {
  return GLOBAL_TREES.reduce((sum, id) => sum + Number(forest.findRoot(id)?.item.bytesUsed ?? 0), 0);
}

export function globalReserveFor(globalBytes: number, nodeSize: number): number {
  return Math.max(Math.min(globalBytes, MAX_GLOBAL_RESERVE), GLOBAL_RESERVE_BLOCKS * nodeSize);
}

/** Enough for Linux's global reserve, and for a deletion that rewrites all of the global trees. */
export function treeReserve(forest: Forest): number {
  const { nodeSize } = forest.volume;
  return globalReserveFor(globalTreeBytes(forest) + COMMIT_BLOCKS * nodeSize, nodeSize);
}

/** What it takes to move `used` bytes of tree blocks, with the blocks that record the move. */
export function roomToMove(forest: Forest, used: number): number {
  return used + Math.min(globalTreeBytes(forest), used / 8) + COMMIT_BLOCKS * forest.volume.nodeSize;
}
