// Damages images on purpose, through their logical addresses.
import { openImage } from '../../dist/core/tree/open-forest.js';
import { recordingObserver } from './core.js';

/** Calls `change` with the forest as it is on disk, and flushes what it wrote. */
export function tamper(paths, change) {
  const forest = openImage({ paths }, 'write', recordingObserver());
  try {
    const result = change(forest);
    forest.volume.flush();
    return result;
  } finally {
    forest.volume.close();
  }
}

export function wipe({ volume }, address, length = volume.nodeSize) {
  volume.write(address, Buffer.alloc(length));
}

/** Writes a block back in its place, with its checksum made good. */
export function rewrite({ volume }, { address }, bytes) {
  volume.checksum.sealBlock(bytes);
  volume.write(address, bytes);
}
