import { DamageError, orDamage } from '../base/errors.js';
import type { Physical } from '../base/numbers.js';
import { type Device, peekBytes, readBytes } from '../device/device.js';
import {
  decodeSuperblock,
  decodeWipedSuperblock,
  type Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
} from '../format/superblock.js';
import { SuperblockLog } from './superblock-log.js';

/** Where a device keeps the copies of its superblock. */
export interface SuperblockStore {
  /** How many copies fit into the first `size` bytes of the device. */
  copyCount(size: number): number;
  /** Where the newest version of a copy is. Throws a DamageError if there is none. */
  locate(copy: number): Physical;
  /** Where earlier versions of a copy may be, newest first. */
  history(copy: number): Iterable<Physical>;
  write(copy: number, bytes: Buffer): void;
}

function fixedPlaces(device: Device): SuperblockStore {
  return {
    copyCount: (size) => SUPERBLOCK_OFFSETS.filter((offset) => offset + SUPERBLOCK_SIZE < size).length,
    locate: (copy) => SUPERBLOCK_OFFSETS[copy],
    history: () => [],
    write: (copy, bytes) => device.write(bytes, SUPERBLOCK_OFFSETS[copy]),
  };
}

function logZones(logs: readonly SuperblockLog[]): SuperblockStore {
  return {
    copyCount: (size) => logs.filter(({ pair: [, second] }) => second.start + second.length <= size).length,
    locate(copy) {
      const offset = logs.at(copy)?.newest();
      if (offset !== undefined) return offset;
      throw new DamageError(copy < logs.length ? 'its log zones are empty' : 'the device ends before its log zones');
    },
    history: (copy) => logs.at(copy)?.history() ?? [],
    write: (copy, bytes) => logs[copy].append(bytes),
  };
}

export function superblockStoreOf(device: Device): SuperblockStore {
  const logs = SuperblockLog.allOf(device);
  return logs.length > 0 ? logZones(logs) : fixedPlaces(device);
}

function readSuperblockAt(device: Device, offset: Physical, copy: number): Superblock {
  const superblock = decodeSuperblock(readBytes(device, offset, SUPERBLOCK_SIZE));
  if (superblock.offset === SUPERBLOCK_OFFSETS[copy]) return superblock;
  throw new DamageError(`it says that its place is ${superblock.offset}`);
}

export function readSuperblockCopy(device: Device, copy: number): Superblock | DamageError {
  return orDamage(() => readSuperblockAt(device, superblockStoreOf(device).locate(copy), copy));
}

/** A copy that is whole but for its magic. */
export function readWipedCopy(device: Device, copy: number): Superblock | undefined {
  const place = orDamage(() => superblockStoreOf(device).locate(copy));
  if (place instanceof DamageError) return undefined;
  return decodeWipedSuperblock(peekBytes(device, place, SUPERBLOCK_SIZE), copy);
}

/** For when the newest first copy is bad: the last good one that its log still holds. */
export function readEarlierSuperblock(device: Device): { superblock: Superblock; offset: Physical } | undefined {
  for (const offset of superblockStoreOf(device).history(0)) {
    const superblock = orDamage(() => readSuperblockAt(device, offset, 0));
    if (!(superblock instanceof DamageError)) return { superblock, offset };
  }
  return undefined;
}
