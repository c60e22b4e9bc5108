// Layers around a file system that btrkit does not speak, and that a write would go behind the back of.
import { adviceOf, advise, BtrkitError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import { SUPERBLOCK_OFFSETS } from '../../format/superblock.js';
import type { Device } from '../device.js';
import { chooseTable, sliceOf } from './choose-table.js';
import { findMdSuperblock } from './md-member.js';
import {
  hasMagic,
  MD_ADVICE,
  MD_MEMBER,
  notBtrfsError,
  peekSuperblock,
  VHD_MAGIC,
  wrapperSignature,
} from './signatures.js';
import { SliceDevice } from './slice-device.js';

const VHD_FOOTER_SIZE = 512;

/** The disk and, if the device lies in a partition of it, that partition. */
function layersAround(disk: Device, device: Device): Device[] {
  if (!(device instanceof SliceDevice)) return [disk];
  const { start: at } = device;
  const partition = chooseTable(disk)?.partitions.find(({ start, length }) => at >= start && at < start + length);
  if (!partition) return [disk, device];
  const slice = sliceOf(disk, partition);
  // With partitions, a header of the disk is left from before them, unless an array's partitions show through.
  return isMdMember(disk) ? [disk, slice] : [slice];
}

/** What lies at the end of the last partition is not the disk's. */
function isMdMember(device: Device): boolean {
  const at = findMdSuperblock(device);
  if (at === undefined) return false;
  return !chooseTable(device)?.partitions.some(
    ({ start, length }) =>
      start > 0 &&
      at >= start &&
      at < start + length &&
      findMdSuperblock(new SliceDevice('', device, start, length)) === at - start,
  );
}

/** A virtual disk or an archive is named as that, whatever seems to lie in it. */
export function refuseWrapperFile(disk: Device): void {
  if (wrapperSignature(disk)?.wraps === 'file') throw notBtrfsError(disk);
}

/** The same for the header of a volume. One that was made over a btrfs by mistake leaves the mirrors of its superblock. */
export function refuseWrapper(device: Device): void {
  const wraps = wrapperSignature(device)?.wraps;
  if (!wraps) return;
  const error = notBtrfsError(device);
  const left = wraps === 'drive' ? peekSuperblock(device) : undefined;
  if (!left) throw error;
  const copy = SUPERBLOCK_OFFSETS.findIndex((at) => at === left.offset);
  throw advise(error, [
    adviceOf(error),
    'It may have been made over a btrfs by mistake.',
    { remedy: 'try-superblock', copy },
  ]);
}

/** For a device that is to be written. `isNew` lets a file system be made over what the device itself holds. */
export function requireNoLayerAround(disk: Device, device: Device, { isNew = false } = {}): void {
  const startOf = (each: Device): number => (each instanceof SliceDevice ? each.start : 0);
  for (const layer of layersAround(disk, device)) {
    const isItself = startOf(layer) === startOf(device);
    if (isItself && isNew) continue;
    if (!isItself && wrapperSignature(layer)) throw notBtrfsError(layer);
    if (!isMdMember(layer)) continue;
    throw new BtrkitError(
      'EROFS',
      `${layer.name} is ${MD_MEMBER}, whose other members would not get what is written`,
      `${MD_ADVICE} If the array is no more, run \`mdadm --zero-superblock\` on the member.`,
    );
  }
}

export function warnOfMdMember(disk: Device, device: Device, observer: Observer): void {
  const member = layersAround(disk, device).find(isMdMember);
  if (member) observer.warn(`${member.name} is ${MD_MEMBER}, and may lack some of what the array holds`);
}

/** A fixed VHD is a raw disk and a footer, which a resize must neither cut off nor take in. */
export function withoutFooter(device: Device): Device {
  const size = device.size - VHD_FOOTER_SIZE;
  const hasFooter =
    device.resize && hasMagic(device, size, VHD_MAGIC) && (peekSuperblock(device)?.device.totalBytes ?? 0) <= size;
  return hasFooter ? new SliceDevice(device.name, device, 0, size) : device;
}
