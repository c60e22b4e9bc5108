// Old versions of btrfs-convert left file data in block groups for metadata. Linux reads it there, but cannot balance it.
import { type Logical, MIB } from '../../../base/numbers.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { TreeId } from '../../../format/key.js';
import { readSectors } from '../../../fs/read/data-reader.js';
import { putExtent } from '../../../fs/write/items/edit-extents.js';
import type { FileExtent } from '../../../fs/read/extent-map.js';
import { Subvolume } from '../../../fs/read/subvolume.js';
import type { Allocator } from '../../../alloc/allocator.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import { allFileData } from './file-data.js';
import type { RepairContext } from '../context.js';

/** With its checksums as they are, so that what was bad stays known as bad. */
function copyExtent({ forest, volume }: RepairContext, allocator: Allocator, extent: FileExtent): Logical {
  const { diskAddress, diskLength } = extent;
  const checksums = new ChecksumItems(forest.tree(TreeId.CSUM));
  const { start } = allocator.allocateData(diskLength, diskLength);
  for (let done = 0; done < diskLength; done += MIB) {
    const data = Buffer.alloc(Math.min(MIB, diskLength - done));
    const runs = [...checksums.runs(diskAddress + done, diskAddress + done + data.length)];
    readSectors(volume, diskAddress + done, data, runs);
    volume.write(start + done, data);
    for (const run of runs) checksums.put(run.start - diskAddress + start, run.sums);
  }
  return start;
}

/** Extents that were shared stay so. */
export function moveMisplacedData(context: RepairContext, allocator: Allocator): void {
  const { forest, volume, notes } = context;
  const moved = new Map<Logical, Logical>();
  for (const { extent, tree, inode } of context.hasMisplacedData ? allFileData(context) : []) {
    if (volume.chunks.at(extent.diskAddress).type & GroupFlag.DATA) continue;
    const diskAddress = moved.get(extent.diskAddress) ?? copyExtent(context, allocator, extent);
    moved.set(extent.diskAddress, diskAddress);
    putExtent(new Subvolume(forest, tree as number), inode, { ...extent, diskAddress });
    notes.add('fix', 'moved its data into a block group for data', { tree, inode });
  }
}
