import type { DevItem } from '../format/chunk-items.js';
import { encodeSuperblock, type Superblock, SUPERBLOCK_OFFSETS } from '../format/superblock.js';
import { superblockStoreOf } from './superblock-store.js';
import type { Volume } from './volume.js';

/**
 * Makes `superblock` the file system's, once all that it points to is safe. The first copies are flushed before the
 * others are touched, so a power cut tears at most one kind. A device without an entry in `devItems` keeps its own.
 */
export function writeSuperblocks(
  volume: Volume,
  superblock: Superblock,
  devItems: ReadonlyMap<number, DevItem>,
  copies = SUPERBLOCK_OFFSETS.length,
): void {
  volume.flush();
  for (let copy = 0; copy < copies; copy++) {
    for (const [devid, member] of volume.members) {
      const device = devItems.get(devid) ?? member.superblock.device;
      const store = superblockStoreOf(member.device);
      if (member.isSeed || copy >= store.copyCount(Math.min(device.totalBytes, member.device.size))) continue;
      store.write(copy, encodeSuperblock({ ...superblock, device, offset: SUPERBLOCK_OFFSETS[copy] }, volume.checksum));
    }
    if (copy === 0 || copy === copies - 1) volume.flush();
  }
  volume.superblock = superblock;
}
