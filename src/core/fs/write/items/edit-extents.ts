// Changes to a file's extent items. References follow at the commit; the inode's byte count is the caller's.
import { invariant } from '../../../base/errors.js';
import { alignUp, type FileOffset } from '../../../base/numbers.js';
import { Incompat } from '../../../format/features.js';
import {
  clipExtent,
  countedBytes,
  encodeFileExtent,
  extentKey,
  extentMap,
  type FileExtent,
  holeExtent,
  storedExtents,
} from '../../read/extent-map.js';
import type { InodeTree } from '../../read/inode-tree.js';
import type { Subvolume } from '../../read/subvolume.js';

/** Its range must be clear. */
export function putExtent(inodes: InodeTree, inode: number, extent: FileExtent): void {
  inodes.tree.put(extentKey(inode, extent.start), encodeFileExtent(extent));
}

/** Clears a range of whole sectors, and splits what reaches out of it. Returns by how much the byte count falls. */
export function dropExtents(inodes: InodeTree, inode: number, start: FileOffset, end: FileOffset): number {
  invariant(start % inodes.volume.sectorSize === 0, 'extents are dropped by the sector');
  let dropped = 0;
  for (const extent of storedExtents(inodes, inode, start, end)) {
    dropped += countedBytes(clipExtent(extent, start, end));
    if (extent.start < start) putExtent(inodes, inode, clipExtent(extent, extent.start, start));
    else inodes.tree.delete(extentKey(inode, extent.start));
    if (extent.end > end) putExtent(inodes, inode, clipExtent(extent, end, extent.end));
  }
  return dropped;
}

/** Gives each gap in a range of whole sectors a hole item, where the file system wants them. */
export function markHoles(subvolume: Subvolume, inode: number, start: FileOffset, end: FileOffset): void {
  const { forest, volume } = subvolume;
  if (volume.has(Incompat.NO_HOLES)) return;
  for (const gap of [...extentMap(subvolume, inode, start, end)].filter(({ kind }) => kind === 'implied-hole')) {
    // An inline extent stands for its whole sector.
    const from = alignUp(gap.start, volume.sectorSize);
    if (from < gap.end) putExtent(subvolume, inode, holeExtent(from, gap.end, 'hole', forest.generation));
  }
}
