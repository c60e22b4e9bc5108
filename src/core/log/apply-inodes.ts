// The part of a replay that concerns each inode alone: its attributes and its contents.

import { alignDown, alignUp } from '../base/numbers.js';

import { Incompat } from '../format/features.js';
import { type InodeItem, kindOfMode } from '../format/inode-items.js';
import { TreeId } from '../format/key.js';
import { dropExtents, markHoles, putExtent } from '../fs/write/items/edit-extents.js';
import { countedBytes, type FileExtent, sectorsOf } from '../fs/read/extent-map.js';
import { putXattr, removeXattr } from '../fs/write/items/names.js';
import type { Subvolume } from '../fs/read/subvolume.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { LoggedInode, SubvolumeLog } from './read-log.js';
import { isCommitted } from './verify-data.js';

/** The byte count and a folder's size are not taken from the log: they follow from the items that the replay leaves. */
function mergedItem(logged: InodeItem, stored: InodeItem | undefined, generation: number): InodeItem {
  const kind = kindOfMode(logged.mode);
  if (stored && logged.generation === 0)
    return kind === 'file' && logged.size !== 0 ? { ...stored, size: logged.size } : stored;
  const size = kind === 'dir' ? (stored?.size ?? 0) : logged.size;
  return { ...logged, generation: logged.generation || generation, size, byteCount: stored?.byteCount ?? 0 };
}

/** Returns the extents that the last commit did not have. */
export function applyInode(subvolume: Subvolume, inode: LoggedInode): FileExtent[] {
  const { number } = inode;
  const { sectorSize } = subvolume.volume;
  const stored = subvolume.findInode(number);
  const item = mergedItem(inode.item, stored, subvolume.forest.generation);
  const isFile = kindOfMode(item.mode) === 'file';
  const storedSize = stored?.size ?? 0;
  // What is preallocated past the end is dropped too: if it is still wanted, it is in the log.
  if (isFile) item.byteCount -= dropExtents(subvolume, number, alignUp(item.size, sectorSize), Infinity);
  const changed = inode.extents.filter((extent) => !isCommitted(subvolume, number, extent));
  for (const extent of changed) {
    item.byteCount +=
      countedBytes(extent) - dropExtents(subvolume, number, extent.start, alignUp(extent.end, sectorSize));
    if (extent.kind !== 'hole' || !subvolume.volume.has(Incompat.NO_HOLES)) putExtent(subvolume, number, extent);
  }
  if (isFile) markHoles(subvolume, number, alignDown(storedSize, sectorSize), alignUp(item.size, sectorSize));
  subvolume.putInode(number, { ...item, byteCount: Math.max(item.byteCount, 0) });
  applyXattrs(subvolume, inode);
  return changed;
}

export function applyChecksums({ forest, volume }: Subvolume, log: SubvolumeLog, extents: readonly FileExtent[]): void {
  for (const extent of extents.filter(({ kind }) => kind === 'regular')) {
    const { start, end } = sectorsOf(extent, volume.sectorSize);
    for (const run of log.checksums.runs(start, end))
      new ChecksumItems(forest.tree(TreeId.CSUM)).put(run.start, run.sums);
  }
}

/** The log always has all of an inode's extended attributes. */
function applyXattrs(subvolume: Subvolume, { number, xattrs }: LoggedInode): void {
  const logged = new Set(xattrs.map(({ name }) => name));
  for (const { name } of subvolume.xattrs(number)) if (!logged.has(name)) removeXattr(subvolume, number, name);
  for (const { name, value = Buffer.alloc(0) } of xattrs) putXattr(subvolume, number, name, value);
}
