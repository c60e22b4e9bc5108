// Which copy of a device's superblock to believe.
import { BtrkitError, DamageError, orDamage, UsageError } from '../base/errors.js';
import type { Physical } from '../base/numbers.js';
import type { Remedy } from '../base/remedy.js';
import { foreignSignature, notBtrfsError, peekSuperblock } from '../device/containers/signatures.js';
import { type Device, peekBytes } from '../device/device.js';
import type { FoundDevice } from '../device/open-devices.js';
import { CHECKSUMS } from '../format/codecs/checksum.js';
import {
  decodeSuperblock,
  hasSuperblockMagic,
  metadataUuidOf,
  Superblock,
  SUPERBLOCK_SIZE,
} from '../format/superblock.js';
import { BitCorrector } from './bit-flip.js';
import { readEarlierSuperblock, readSuperblockCopy, readWipedCopy, superblockStoreOf } from './superblock-store.js';

export interface ChosenSuperblock {
  readonly superblock: Superblock;
  /** Unless it is a good first copy, or the copy that was asked for. */
  readonly instead?: { readonly fault: string; readonly usedOffset: Physical; readonly remedy: string };
}

function namedCopy(device: Device, copy: number): Superblock {
  if (copy >= superblockStoreOf(device).copyCount(device.size))
    throw new UsageError(`${device.name} is too small to have copy ${copy} of the superblock`);
  const superblock = readWipedCopy(device, copy) ?? readSuperblockCopy(device, copy);
  if (!(superblock instanceof DamageError)) return superblock;
  throw new DamageError(`${device.name}: copy ${copy} of the superblock is bad (${superblock.message})`);
}

function withBitCorrected(bytes: Buffer): Superblock | undefined {
  const checksum = CHECKSUMS.at(Superblock.read(bytes, 0).checksumType);
  if (!hasSuperblockMagic(bytes) || !checksum || !new BitCorrector(checksum).correct(bytes)) return undefined;
  const superblock = orDamage(() => decodeSuperblock(bytes));
  return superblock instanceof DamageError ? undefined : superblock;
}

/** The newest. One further out may be left from a larger file system that was there before. */
function bestMirror(device: Device): { superblock: Superblock; offset: Physical } | undefined {
  const store = superblockStoreOf(device);
  const mirrors = [];
  for (let copy = 1; copy < store.copyCount(device.size); copy++) {
    const superblock = readSuperblockCopy(device, copy);
    if (!(superblock instanceof DamageError)) mirrors.push({ superblock, offset: store.locate(copy) });
  }
  const fsid = mirrors.at(0)?.superblock.fsid;
  return [...mirrors.filter(({ superblock }) => superblock.fsid === fsid), readEarlierSuperblock(device)]
    .filter((found) => found !== undefined)
    .sort((left, right) => right.superblock.generation - left.superblock.generation)
    .at(0);
}

/** The first copy if it is good or can be corrected, since only that one names the log. */
export function chooseSuperblock(device: Device, copy?: number): ChosenSuperblock {
  if (copy !== undefined && (peekSuperblock(device) ?? readWipedCopy(device, copy)))
    return { superblock: namedCopy(device, copy) };
  let first = readSuperblockCopy(device, 0);
  // A read that fails only once must not cost the log.
  if (first instanceof DamageError) first = readSuperblockCopy(device, 0);
  if (!(first instanceof DamageError)) return { superblock: first };
  const fault = first.message;
  const place = orDamage(() => superblockStoreOf(device).locate(0));
  const bytes = peekBytes(device, place instanceof DamageError ? -1 : place, SUPERBLOCK_SIZE);
  const corrected = withBitCorrected(bytes);
  if (corrected && !(place instanceof DamageError))
    return { superblock: corrected, instead: { fault, usedOffset: place, remedy: 'a flipped bit in it is corrected' } };
  const mirror = bestMirror(device);
  const isReplaced = !hasSuperblockMagic(bytes) && foreignSignature(device) !== undefined;
  const wiped = readWipedCopy(device, 0);
  if (wiped && !isReplaced && !(place instanceof DamageError))
    return { superblock: wiped, instead: { fault, usedOffset: place, remedy: 'all else in it is whole, and is used' } };
  if (mirror && !isReplaced) {
    const remedy = `using the copy at ${mirror.offset}, of generation ${mirror.superblock.generation}, which cannot name an fsync log`;
    return { superblock: mirror.superblock, instead: { fault, usedOffset: mirror.offset, remedy } };
  }
  if (wiped ?? mirror ?? (hasSuperblockMagic(bytes) ? undefined : readWipedCopy(device, 1))) {
    const { code, message } = notBtrfsError(device);
    const remedy: Remedy = { remedy: 'try-superblock', copy: wiped ? 0 : 1 };
    throw new BtrkitError(code, message, ['A superblock of an earlier btrfs is left.', remedy]);
  }
  if (isReplaced || !peekSuperblock(device)) throw notBtrfsError(device);
  const hint: Remedy = { remedy: 'list', what: 'superblocks' };
  throw new DamageError(`${device.name} has no good superblock (the first: ${fault})`, hint);
}

/** The device's own choice if that is of the file system that a scan found there, and else the scan's. */
export function asScanned(device: Device, { superblock, isStandIn }: FoundDevice): ChosenSuperblock {
  try {
    const own = chooseSuperblock(device);
    if (metadataUuidOf(own.superblock) === metadataUuidOf(superblock)) return own;
  } catch (error) {
    if (!(error instanceof BtrkitError)) throw error;
  }
  const remedy = isStandIn
    ? 'no copy is left either, so one was worked out from what the scan found'
    : `using the copy at ${superblock.offset}, of generation ${superblock.generation}`;
  return { superblock, instead: { fault: 'it was written over', usedOffset: superblock.offset, remedy } };
}
