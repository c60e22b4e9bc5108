// File formats that hold a disk, or part of a file system, and that can only be read.
import { BtrkitError, UsageError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { Remedy } from '../../base/remedy.js';
import { shellQuoted } from '../../base/text.js';
import type { Device } from '../device.js';
import { FileDevice } from '../files/file-device.js';
import { openMetadump } from './metadump-device.js';
import { Qcow2Device } from './qcow2-device.js';
import { hasMagic, METADUMP_MAGIC, QCOW2_MAGIC } from './signatures.js';

/** `backing` is used up from its start. The name in a disk is never followed: it could lead to any file. */
function openQcow2(file: Device, backing: string[], observer: Observer): Device {
  const disk = new Qcow2Device(file, (name, isRaw) => {
    const path = backing.shift();
    if (path === undefined) {
      const hint: Remedy = { remedy: 'name-backing' };
      throw new UsageError(`${file.name} is a qcow2 disk that needs its backing file, "${name}"`, hint);
    }
    const base = FileDevice.open(path);
    try {
      return !isRaw && hasMagic(base, 0, QCOW2_MAGIC) ? openQcow2(base, backing, observer) : base;
    } catch (error) {
      base.close();
      throw error;
    }
  });
  if (disk.isMarkedCorrupt) observer.warn(`QEMU has marked ${file.name} as corrupt`);
  return disk;
}

/** What is inside `file`, or nothing if it is no container. */
export function openContainer(file: Device, backing: string[], observer: Observer): Device | undefined {
  if (hasMagic(file, 0, QCOW2_MAGIC)) return openQcow2(file, backing, observer);
  return hasMagic(file, 0, METADUMP_MAGIC) ? openMetadump(file) : undefined;
}

export function refuseContainer(file: Device): void {
  const refuse = (name: string, command: string): never => {
    const hint = `Make a raw image of it first: ${command} ${shellQuoted(file.name)} disk.img`;
    throw new BtrkitError('EROFS', `${file.name} is ${name}, which btrkit can only read`, hint);
  };
  if (hasMagic(file, 0, QCOW2_MAGIC)) refuse('a qcow2 disk', 'qemu-img convert -O raw');
  if (hasMagic(file, 0, METADUMP_MAGIC)) refuse('a btrfs-image dump', 'btrfs-image -r');
}
