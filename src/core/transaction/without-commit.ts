// The changes that need no commit: they write superblocks, bad copies, or the end of a device that holds nothing.
import { orDamage } from '../base/errors.js';
import { KIB, type Logical } from '../base/numbers.js';
import type { Range, RangeSet } from '../base/ranges.js';
import { findSignatures } from '../device/containers/signatures.js';
import type { Device } from '../device/device.js';
import { TreeId } from '../format/key.js';
import { RESERVED_DEVICE_START, type Superblock, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from '../format/superblock.js';
import { requireUndiverged } from '../recovery/divergence.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { readSectors } from '../tree/read-sectors.js';
import type { PhysicalAddress } from '../volume/layout.js';
import { isHome } from '../volume/stripe-places.js';
import type { Volume } from '../volume/volume.js';
import { writeSuperblocks } from '../volume/write-superblocks.js';
import { catchUpStaleDevices } from './catch-up.js';

const HEALED_AT_ONCE = 64 * KIB;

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

/** Only the copies that differ are written. */
export function overwrite(volume: Volume, address: Logical, good: Buffer): void {
  for (const { chunk, address: at, length, places } of volume.chunks.pieces(address, good.length)) {
    const part = good.subarray(at - address, at - address + length);
    // A stripe extent that leads elsewhere may be wrong, and lead to other data.
    for (const place of places.filter((own) => isHome(chunk, at, own)))
      if (volume.members.get(place.devid)?.isSeed === false) volume.correctPlace(place, part);
  }
}

export function healData(forest: Forest, start: Logical, end: Logical): void {
  const { volume } = forest;
  for (let at = start; at < end; at += HEALED_AT_ONCE) {
    const data = Buffer.alloc(Math.min(HEALED_AT_ONCE, end - at));
    const runs = [...new ChecksumItems(forest.tree(TreeId.CSUM)).runs(at, at + data.length)];
    if (readSectors(volume, at, data, runs).length === 0) overwrite(volume, at, data);
  }
}

export function healParity(volume: Volume, { start, end }: Range, copy: number, place: PhysicalAddress): void {
  const read = (at: Logical, into: Buffer): void => volume.readCopy(at, into, 0, false);
  volume.writePlace(place, volume.expectedParity(start, end - start, read)[copy]);
}

/** Erases the magic of what was made over the file system, where btrfs keeps nothing. Linux would not know which to take. */
export function wipeLaterFormat(volume: Volume): void {
  for (const [devid, { device, isSeed }] of volume.members) {
    for (const { offset, magic } of isSeed || device.zones ? [] : findSignatures(device)) {
      const isInSuperblock = offset >= SUPERBLOCK_OFFSETS[0] && offset < SUPERBLOCK_OFFSETS[0] + SUPERBLOCK_SIZE;
      if (offset < RESERVED_DEVICE_START && !isInSuperblock)
        volume.writePlace({ devid, offset }, Buffer.alloc(magic.length));
    }
  }
  volume.flush();
}
