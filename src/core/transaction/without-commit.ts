// The changes that need no commit: they write only superblocks, or the end of a device that holds nothing.
import { orDamage } from '../base/errors.js';
import type { RangeSet } from '../base/ranges.js';
import type { Device } from '../device/device.js';
import { type Superblock, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from '../format/superblock.js';
import { requireUndiverged } from '../recovery/divergence.js';
import type { Forest } from '../tree/forest.js';
import type { Volume } from '../volume/volume.js';
import { writeSuperblocks } from '../volume/write-superblocks.js';
import { catchUpStaleDevices } from './catch-up.js';

/** Drops the fsync log. It needs no tree. */
export function dropLog(volume: Volume, superblock: Superblock): void {
  requireUndiverged(volume);
  writeSuperblocks(volume, { ...superblock, logRoot: 0, logRootLevel: 0, logRootTransid: 0 }, new Map());
}

/**
 * Writes every copy anew, with the log that reaches `logged`. A stale device stays so while the trees cannot say which
 * of its data has no checksums.
 */
export function rewriteSuperblocks(forest: Forest, logged: () => RangeSet | undefined): void {
  orDamage(() => catchUpStaleDevices(forest, logged()));
  writeSuperblocks(forest.volume, forest.volume.superblock, forest.devItems());
}

/** A superblock that stayed behind would describe a file system that is gone. */
export function giveUpEnd(device: Device, size: number, formerSize: number, keepFileSize: boolean): void {
  if (device.zones) return;
  if (!keepFileSize) device.resize?.(size);
  for (const offset of SUPERBLOCK_OFFSETS) {
    const end = offset + SUPERBLOCK_SIZE;
    if (end >= size && end < formerSize && end <= device.size) device.write(Buffer.alloc(SUPERBLOCK_SIZE), offset);
  }
  device.flush();
}
