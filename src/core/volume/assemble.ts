import { BtrkitError } from '../base/errors.js';
import { hasFlag } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import type { Device } from '../device/device.js';
import type { FoundDevice } from '../device/open-devices.js';
import { metadataUuidOf, type Superblock, SuperFlag } from '../format/superblock.js';
import { asScanned, chooseSuperblock } from './choose-superblock.js';
import { type Member, Volume } from './volume.js';

function isSeeding(superblock: Superblock): boolean {
  return hasFlag(superblock.flags, SuperFlag.SEEDING);
}

/** A change of UUID that was cut off leaves devices with the old one and with the new. */
function isSameFileSystem(left: Superblock, right: Superblock): boolean {
  const isChanging = [left, right].some(({ flags }) => hasFlag(flags, SuperFlag.CHANGING_FSID_V2));
  return left.fsid === right.fsid || (isChanging && metadataUuidOf(left) === metadataUuidOf(right));
}

function newestFirst(left: Superblock, right: Superblock): number {
  return (
    Number(isSeeding(left)) - Number(isSeeding(right)) ||
    right.generation - left.generation ||
    right.logRoot - left.logRoot
  );
}

/** Takes the devices in any order, and of each the given copy of the superblock. The volume has no chunks yet. */
export function assembleVolume(
  devices: readonly Device[],
  observer: Observer,
  copy?: number,
  scanned?: readonly FoundDevice[],
): Volume {
  const found = devices.map((device, index) => ({
    device,
    ...(scanned ? asScanned(device, scanned[index]) : chooseSuperblock(device, copy)),
  }));
  const [leader] = found.toSorted((left, right) => newestFirst(left.superblock, right.superblock));
  const newest = leader.superblock;
  const members = new Map<number, Member>();
  for (const { device, superblock } of found) {
    const isSeed = !isSameFileSystem(superblock, newest);
    if (isSeed && !isSeeding(superblock)) {
      throw new BtrkitError(
        'ERR_WRONG_DEVICE',
        `${device.name} belongs to the file system ${superblock.fsid}, but ${leader.device.name} to ${newest.fsid}`,
        'Name the devices of one file system only.',
      );
    }
    const { devid } = superblock.device;
    const twin = members.get(devid);
    if (twin) {
      const message = `${twin.device.name} and ${device.name} are both device ${devid}`;
      throw new BtrkitError('ERR_WRONG_DEVICE', message, 'Name only one of them.');
    }
    members.set(devid, { device, superblock, isSeed, isStale: !isSeed && superblock.generation < newest.generation });
  }
  const volume = new Volume(newest, members, observer);
  for (const { device, superblock, instead } of found) {
    const { devid, uuid, totalBytes } = superblock.device;
    if (instead) {
      volume.recovery.superblocks.push({ devid, fault: instead.fault, usedOffset: instead.usedOffset });
      observer.warn(`${device.name}: the first superblock is bad (${instead.fault}); ${instead.remedy}`);
    }
    if (device.size < totalBytes)
      volume.recovery.truncated.push({ devid, size: device.size, expectedSize: totalBytes });
    if (members.get(devid)?.isStale) {
      observer.warn(
        `${device.name} (device ${devid}, UUID ${uuid}) is stale: it has generation ${superblock.generation}, ` +
          `not ${newest.generation}, and is read only where no other device will do`,
        { remedy: 'heal-device' },
      );
    }
  }
  return volume;
}
