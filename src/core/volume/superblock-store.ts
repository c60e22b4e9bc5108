import { DamageError, orDamage } from '../base/errors.js';
import type { Physical } from '../base/numbers.js';
import { type Device, readBytes } from '../device/device.js';
import { decodeSuperblock, type Superblock, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from '../format/superblock.js';

/** Where a device keeps the copies of its superblock. */
export interface SuperblockStore {
  /** How many copies fit into the first `size` bytes of the device. */
  copyCount(size: number): number;
  /** Where the newest version of a copy is. */
  locate(copy: number): Physical;
  write(copy: number, bytes: Buffer): void;
}

export function superblockStoreOf(device: Device): SuperblockStore {
  return {
    copyCount: (size) => SUPERBLOCK_OFFSETS.filter((offset) => offset + SUPERBLOCK_SIZE < size).length,
    locate: (copy) => SUPERBLOCK_OFFSETS[copy],
    write: (copy, bytes) => device.write(bytes, SUPERBLOCK_OFFSETS[copy]),
  };
}

export function readSuperblockCopy(device: Device, copy: number): Superblock | DamageError {
  return orDamage(() => {
    const superblock = decodeSuperblock(readBytes(device, superblockStoreOf(device).locate(copy), SUPERBLOCK_SIZE));
    if (superblock.offset === SUPERBLOCK_OFFSETS[copy]) return superblock;
    throw new DamageError(`it says that its place is ${superblock.offset}`);
  });
}
