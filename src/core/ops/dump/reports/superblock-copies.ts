import { BtrkitError, DamageError, orDamage } from '../../../base/errors.js';
import type { Physical } from '../../../base/numbers.js';
import { worded } from '../../../base/remedy.js';
import { notBtrfsError } from '../../../device/containers/signatures.js';
import { type Device, readBytes } from '../../../device/device.js';
import type { Exact } from '../../../format/struct.js';
import { hasSuperblockMagic, Superblock, SUPERBLOCK_OFFSETS, SUPERBLOCK_SIZE } from '../../../format/superblock.js';
import { superblockStoreOf } from '../../../volume/superblock-store.js';
import type { Volume } from '../../../volume/volume.js';
import type { OnDamage } from '../on-damage.js';
import { SuperblockDump } from './superblock-dump.js';

/** With none of these, the first copy that has the magic. */
export interface CopyChoice {
  readonly all?: boolean;
  readonly copy?: number;
  readonly position?: Physical;
  /** Take bytes without the magic too. */
  readonly force?: boolean;
}

function readCopy(device: Device, position: Physical, force = false): SuperblockDump {
  const bytes = readBytes(device, position, SUPERBLOCK_SIZE);
  if (force || hasSuperblockMagic(bytes)) return new SuperblockDump(device.name, position, bytes);
  throw new DamageError(
    `${device.name} has no btrfs magic in the superblock at ${position} (${worded({ remedy: 'print-anyway' })})`,
  );
}

/** `onDamage` hears of each chosen copy that is missing or invalid. */
export function* superblockCopies(device: Device, choice: CopyChoice, onDamage: OnDamage): Generator<SuperblockDump> {
  const { all, copy, position, force } = choice;
  const store = superblockStoreOf(device);
  const copies = Array.from({ length: store.copyCount(device.size) }, (_, index) =>
    orDamage(() => readCopy(device, store.locate(index), force)),
  );
  const firstFound = copies.findIndex((found) => found instanceof SuperblockDump);
  if (position === undefined && firstFound < 0) throw notBtrfsError(device);
  if ((copy ?? 0) >= copies.length && position === undefined) {
    throw new BtrkitError('ENOENT', `${device.name} is too small to have a copy ${copy} of the superblock`);
  }
  const chosen =
    position !== undefined
      ? [orDamage(() => readCopy(device, position, force))]
      : copy !== undefined
        ? [copies[copy]]
        : copies.slice(0, all ? undefined : firstFound + 1);
  for (const found of chosen) {
    if (found instanceof SuperblockDump) yield found;
    const damage = found instanceof SuperblockDump ? found.damage : found;
    if (damage) onDamage(damage);
  }
}

/** The superblock by which a volume was opened, read again so that even an absurd value is not rounded. */
export function exactSuperblock({ superblock, members }: Volume): Exact<Superblock> {
  const device = members.get(superblock.device.devid)?.device;
  const copy = SUPERBLOCK_OFFSETS.indexOf(superblock.offset);
  const bytes = device && orDamage(() => readBytes(device, superblockStoreOf(device).locate(copy), SUPERBLOCK_SIZE));
  const isSame = bytes instanceof Buffer && superblock.checksum.equals(bytes.subarray(0, superblock.checksum.length));
  return isSame ? Superblock.readExact(bytes, 0) : superblock;
}
