import { UsageError } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { type Observer, silentObserver } from '../base/observer.js';
import type { Device } from './device.js';
import { FileDevice } from './file-device.js';
import { findBtrfs, placeIn, type Placement } from './find-partition.js';
import { MemoryDevice } from './memory-device.js';
import { namesSameFile } from './mounts.js';
import type { FileOptions } from './open-file.js';
import { attachZones } from './zoned/attach.js';

/** With `dry-run`, writes work but stay in memory. */
export type Access = 'read' | 'write' | 'dry-run';

/** Where to start reading, in place of what the first superblock says. */
export interface RecoveryOptions {
  /** Which copy of the superblock: 0, 1 or 2. */
  readonly superblock?: number;
  /** Take the newest backup root that can be read. */
  readonly backup?: boolean;
  readonly root?: Logical;
  readonly chunkRoot?: Logical;
}

/** Where a file system is. Plain data, so that a worker thread can open it too. */
export interface ImageSource extends Placement {
  readonly paths: readonly string[];
  /** Bypass the page cache. */
  readonly direct?: boolean;
  /** The backing files of qcow2 disks, in the order in which they are needed. */
  readonly backing?: readonly string[];
  /** With the access `write`, a new file in which all that is overwritten is kept. */
  readonly undoFile?: string;
  readonly recovery?: RecoveryOptions;
}

/** Opens each path as it is, with no look at its contents, and hands them to `use`. All are closed if that throws. */
export function withDisks<T>(source: ImageSource, options: FileOptions, use: (disks: Device[]) => T): T {
  const { paths, direct } = source;
  const disks: Device[] = [];
  try {
    for (const path of paths) {
      if (paths.slice(0, disks.length).some((earlier) => namesSameFile(earlier, path)))
        throw new UsageError(`${path} is named twice`);
      disks.push(FileDevice.open(path, { ...options, direct }));
    }
    return use(disks);
  } catch (error) {
    for (const disk of disks) disk.close();
    throw error;
  }
}

/** The btrfs devices in the source, out of their wrappers. Opens all of them or none. */
export function openDevices(source: ImageSource, access: Access, observer: Observer = silentObserver): Device[] {
  return withDisks(source, { writable: access === 'write', observer }, (disks) => {
    const devices: Device[] = [];
    disks.forEach((file, index) => {
      const disk: Device = access === 'dry-run' ? MemoryDevice.over(file) : file;
      const zoned = source.partition || source.offset ? disk : attachZones(disk, source.paths[index], access);
      devices.push(...(zoned.zones ? [zoned] : findBtrfs(disk, source, devices[0])));
    });
    return devices;
  });
}

/**
 * For mkfs: each whole file, or the partition or offset that is named, whatever it holds. A file that is missing is
 * made, and is removed again if it is still empty when it is closed.
 */
export function openForFormatting(source: ImageSource, observer: Observer = silentObserver): Device[] {
  return withDisks(source, { writable: true, create: true, observer }, (disks) =>
    disks.map((disk) => placeIn(disk, source)),
  );
}
