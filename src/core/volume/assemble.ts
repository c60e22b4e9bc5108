import { BtrkitError, DamageError } from '../base/errors.js';
import { hasFlag } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import type { Device } from '../device/device.js';
import { type Superblock, SuperFlag } from '../format/superblock.js';
import { readSuperblockCopy, superblockStoreOf } from './superblock-store.js';
import { type Member, Volume } from './volume.js';

/** The first copy if it is good, since only that one names the log. Else the newest of the others. */
function superblockOf(device: Device, observer: Observer): Superblock {
  const first = readSuperblockCopy(device, 0);
  if (!(first instanceof DamageError)) return first;
  const [mirror] = Array.from({ length: superblockStoreOf(device).copyCount(device.size) - 1 }, (_, index) =>
    readSuperblockCopy(device, index + 1),
  )
    .filter((copy): copy is Superblock => !(copy instanceof DamageError))
    .sort((left, right) => right.generation - left.generation);
  if (!mirror) throw new BtrkitError('ERR_NOT_BTRFS', `${device.name} holds no btrfs file system`);
  observer.warn(`${device.name}: the first superblock is bad (${first.message}); using the copy at ${mirror.offset}`);
  return mirror;
}

/** Takes the devices in any order. The volume has no chunks yet. */
export function assembleVolume(devices: readonly Device[], observer: Observer): Volume {
  const found = devices.map((device) => ({ device, superblock: superblockOf(device, observer) }));
  const isSeeding = (superblock: Superblock): boolean => hasFlag(superblock.flags, SuperFlag.SEEDING);
  const [newest] = found
    .map(({ superblock }) => superblock)
    .sort(
      (left, right) =>
        Number(isSeeding(left)) - Number(isSeeding(right)) ||
        right.generation - left.generation ||
        right.logRoot - left.logRoot,
    );
  const members = new Map<number, Member>();
  for (const { device, superblock } of found) {
    const isSeed = superblock.fsid !== newest.fsid;
    if (isSeed && !isSeeding(superblock)) {
      throw new BtrkitError(
        'ERR_WRONG_DEVICE',
        `${device.name} belongs to the file system ${superblock.fsid}, not to ${newest.fsid}`,
      );
    }
    const { devid } = superblock.device;
    const twin = members.get(devid);
    if (twin)
      throw new BtrkitError(
        'ERR_WRONG_DEVICE',
        `${twin.device.name} and ${device.name} are both device ${devid}`,
        'Name only one of them.',
      );
    members.set(devid, { device, superblock, isSeed, isStale: !isSeed && superblock.generation < newest.generation });
  }
  return new Volume(newest, members, observer);
}
