import { alignUp, type FileOffset, MAX_U64 } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { Incompat } from '../format/features.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { dropExtents, putExtent } from '../fs/write/items/edit-extents.js';
import { decodeFileExtent, extentKey, holeExtent, sectorsOf, storedExtents } from '../fs/read/extent-map.js';
import type { InodeTree } from '../fs/read/inode-tree.js';
import type { Subvolume } from '../fs/read/subvolume.js';
import { ChecksumItems } from '../tree/checksum-items.js';

function endOfExtents(inodes: InodeTree, inode: number): FileOffset {
  const last = inodes.tree.last(extentKey(inode, 0), key(inode, ItemType.EXTENT_DATA, MAX_U64));
  return last ? alignUp(decodeFileExtent(last).end, inodes.volume.sectorSize) : 0;
}

/** Makes the log say what a file has from each changed offset up to its next extent item. */
export function logExtents(
  current: Subvolume,
  committed: InodeTree,
  log: InodeTree,
  inode: number,
  offsets: Iterable<FileOffset>,
): void {
  const { forest, tree, volume } = current;
  const size = alignUp(current.inode(inode).size, volume.sectorSize);
  // A replay drops whatever lies past the size, so what is preallocated there is logged each time.
  const changed = new RangeSet([{ start: size, end: endOfExtents(current, inode) }]);
  for (const start of offsets) {
    const next = tree.first(extentKey(inode, start + 1), key(inode, ItemType.EXTENT_DATA, MAX_U64));
    changed.add(start, next ? Number(next.key.offset) : Infinity);
  }
  // A hole is needed over all that the last commit has, even past the size: the file may grow again with no new item.
  const holesEnd = volume.has(Incompat.NO_HOLES) ? endOfExtents(committed, inode) : size;
  const logHole = (start: FileOffset, end: FileOffset): void => {
    if (start < Math.min(end, holesEnd))
      putExtent(log, inode, holeExtent(start, Math.min(end, holesEnd), 'hole', forest.generation));
  };
  for (const { start, end } of changed) {
    dropExtents(log, inode, start, end);
    let position = start;
    for (const extent of storedExtents(current, inode, start, end)) {
      logHole(position, extent.start);
      position = alignUp(extent.end, volume.sectorSize);
      dropExtents(log, inode, extent.start, position);
      putExtent(log, inode, extent);
      if (extent.kind !== 'regular') continue;
      const sectors = sectorsOf(extent, volume.sectorSize);
      for (const run of new ChecksumItems(forest.tree(TreeId.CSUM)).runs(sectors.start, sectors.end)) {
        new ChecksumItems(log.tree).put(run.start, run.sums);
      }
    }
    logHole(position, end);
  }
}
