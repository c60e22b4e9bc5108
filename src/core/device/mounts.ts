// Whether the kernel uses an image or a drive. All of it is read from /sys and /proc, so it needs no root.
import { existsSync, type Stats, statSync } from 'node:fs';
import { basename } from 'node:path';
import { driveAttribute, listSystemFolder, readSystemFile, sysfsFolder } from './block-device.js';

function statIfPossible(path: string | undefined): Stats | undefined {
  try {
    return path === undefined ? undefined : statSync(path);
  } catch {
    return undefined;
  }
}

function isSameFile(left: Stats, right: Stats): boolean {
  if (left.isBlockDevice() && right.isBlockDevice()) return left.rdev === right.rdev;
  return left.dev === right.dev && left.ino === right.ino;
}

export function namesSameFile(leftPath: string, rightPath: string): boolean {
  const [left, right] = [leftPath, rightPath].map(statIfPossible);
  return left !== undefined && right !== undefined && isSameFile(left, right);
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

function useThroughLoops(stats: Stats, exceptFolder = ''): string | undefined {
  for (const name of listSystemFolder('/sys/block')) {
    if (!name.startsWith('loop') || exceptFolder.split('/').includes(name)) continue;
    const backing = statIfPossible(readSystemFile(`/sys/block/${name}/loop/backing_file`));
    if (!backing || !isSameFile(backing, stats)) continue;
    const loop = statIfPossible(`/dev/${name}`);
    const use = useOfBlockDevice(`/sys/block/${name}`) ?? (loop && useThroughLoops(loop));
    if (use) return use;
  }
  return undefined;
}

/** Says how the kernel uses a file or a block device, if it does: directly or behind a loop device. */
export function kernelUseOf(stats: Stats): string | undefined {
  const folder = stats.isBlockDevice() ? sysfsFolder(stats) : undefined;
  const backing = statIfPossible(loopBackingFile(stats));
  return (
    (folder && useOfBlockDevice(folder)) ?? useThroughLoops(stats) ?? (backing && useThroughLoops(backing, folder))
  );
}
