import type { BlockPointer } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';

export function hasLog(forest: Forest): boolean {
  return forest.volume.superblock.logRoot !== 0;
}

/** The tree that lists the logs. It belongs to the transaction that was never committed, and has its generation. */
export function logRootPointer(forest: Forest): BlockPointer {
  const { logRoot, logRootLevel, generation } = forest.volume.superblock;
  return { address: logRoot, level: logRootLevel, generation: generation + 1 };
}
