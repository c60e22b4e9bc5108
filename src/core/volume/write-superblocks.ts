import type { DevItem } from '../format/chunk-items.js';
import { encodeSuperblock, type Superblock, SUPERBLOCK_OFFSETS } from '../format/superblock.js';
import { superblockStoreOf } from './superblock-store.js';
import type { Volume } from './volume.js';

function writeCopy(volume: Volume, superblock: Superblock, devItems: ReadonlyMap<number, DevItem>, copy: number): void {
  for (const [devid, member] of volume.members) {
    const device = devItems.get(devid) ?? member.superblock.device;
    const store = superblockStoreOf(member.device);
    if (member.isSeed || member.isStale) continue;
    if (copy >= store.copyCount(Math.min(device.totalBytes, member.device.size))) continue;
    store.write(copy, encodeSuperblock({ ...superblock, device, offset: SUPERBLOCK_OFFSETS[copy] }, volume.checksum));
  }
}

/**
 * Makes `superblock` the file system's, once all that it points to is safe. The first copies and the others are
 * flushed apart, so a power cut tears at most one kind. A device without an entry in `devItems` keeps its own.
 */
export function writeSuperblocks(
  volume: Volume,
  superblock: Superblock,
  devItems: ReadonlyMap<number, DevItem>,
  copies = SUPERBLOCK_OFFSETS.length,
): void {
  const [first, ...mirrors] = Array.from({ length: copies }, (_, copy) => copy);
  // Only a first copy names the log. If it were torn while the mirrors are old, the log's files would be gone.
  const endsLog = volume.superblock.logRoot !== 0 && volume.recovery.superblocks.length === 0;
  volume.flush();
  for (const kind of endsLog ? [mirrors, [first]] : [[first], mirrors]) {
    for (const copy of kind) writeCopy(volume, superblock, devItems, copy);
    if (kind.length > 0) volume.flush();
    if (kind.includes(first)) volume.observer.committed?.();
  }
  volume.superblock = superblock;
}
