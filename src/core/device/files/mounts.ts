// Whether the kernel uses an image or a drive. All of it is read from /sys and /proc, so it needs no root.
import { existsSync, type Stats, statSync } from 'node:fs';
import { basename } from 'node:path';
import { ifPossible } from '../../base/errors.js';
import { driveAttribute, listSystemFolder, readSystemFile, sysfsFolder } from './block-device.js';

/** The same for all names of a file or a block device. An inode number can need all its 64 bits, as in overlayfs. */
function identityOf(path: string): string | undefined {
  const stats = ifPossible(() => statSync(path, { bigint: true }));
  return stats && (stats.isBlockDevice() ? `${stats.rdev}` : `${stats.dev}:${stats.ino}`);
}

export function namesSameFile(left: string, right: string): boolean {
  const identity = identityOf(left);
  return identity !== undefined && identity === identityOf(right);
}

/** The file behind a loop device, or behind one of its partitions. */
export function loopBackingFile(stats: Stats): string | undefined {
  return stats.isBlockDevice() ? driveAttribute(stats, 'loop/backing_file') : undefined;
}

/** How the block device with this folder in sysfs is in use, itself or through one of its partitions. */
function useOfBlockDevice(folder: string): string | undefined {
  const name = basename(folder);
  const number = readSystemFile(`${folder}/dev`);
  for (const line of readSystemFile('/proc/self/mountinfo')?.split('\n') ?? []) {
    const fields = line.split(' ');
    if (fields[2] === number || fields[fields.indexOf('-') + 2] === `/dev/${name}`)
      return `/dev/${name} is mounted on ${fields[4]}`;
  }
  // The mount table names only one device of a btrfs, and no mount of another namespace.
  if (listSystemFolder('/sys/fs/btrfs').some((fsid) => existsSync(`/sys/fs/btrfs/${fsid}/devices/${name}`)))
    return `/dev/${name} is part of a mounted btrfs`;
  const [holder] = listSystemFolder(`${folder}/holders`);
  if (holder) return `/dev/${name} is held by ${holder}`;
  for (const partition of listSystemFolder(folder).filter((entry) => entry.startsWith(name))) {
    const use = useOfBlockDevice(`${folder}/${partition}`);
    if (use) return use;
  }
  return undefined;
}

function useThroughLoops(path: string, exceptFolder = ''): string | undefined {
  for (const name of listSystemFolder('/sys/block')) {
    if (!name.startsWith('loop') || exceptFolder.split('/').includes(name)) continue;
    const backing = readSystemFile(`/sys/block/${name}/loop/backing_file`);
    if (!backing || !namesSameFile(backing, path)) continue;
    const use = useOfBlockDevice(`/sys/block/${name}`) ?? useThroughLoops(`/dev/${name}`);
    if (use) return use;
  }
  return undefined;
}

/** Says how the kernel uses a file or a block device, if it does: directly or behind a loop device. */
export function kernelUseOf(path: string, stats: Stats): string | undefined {
  const folder = stats.isBlockDevice() ? sysfsFolder(stats) : undefined;
  const backing = loopBackingFile(stats);
  return (folder && useOfBlockDevice(folder)) ?? useThroughLoops(path) ?? (backing && useThroughLoops(backing, folder));
}
