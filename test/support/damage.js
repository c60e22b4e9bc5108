// Damages images on purpose, through their logical addresses.
import { withForest } from './core.js';

/** Calls `change` with the forest as it is on disk, and flushes what it wrote. */
export function tamper(paths, change) {
  return withForest(paths, 'write', (forest) => {
    const result = change(forest);
    forest.volume.flush();
    return result;
  });
}

export function wipe({ volume }, address, length = volume.nodeSize) {
  volume.write(address, Buffer.alloc(length));
}

/** Writes a block back in its place, with its checksum made good. */
export function rewrite({ volume }, { address }, bytes) {
  volume.checksum.sealBlock(bytes);
  volume.write(address, bytes);
}
