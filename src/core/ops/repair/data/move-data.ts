// Old versions of btrfs-convert left file data in block groups for metadata. Linux reads it there, but cannot balance it.
import type { Logical } from '../../../base/numbers.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { Subvolume } from '../../../fs/read/subvolume.js';
import { putExtent } from '../../../fs/write/items/edit-extents.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { RepairContext } from '../context.js';
import { allFileData } from '../../../fs/recovery/data/file-data.js';

/** Extents that were shared stay so. */
export function moveMisplacedData(context: RepairContext, transaction: Transaction): void {
  const { forest, volume, notes } = context;
  const moved = new Map<Logical, Logical>();
  const unreadable = new Set<Logical>();
  for (const { extent, tree, inode } of context.hasMisplacedData ? allFileData(context) : []) {
    const { diskAddress: from, diskLength } = extent;
    if (volume.chunks.at(from).type & GroupFlag.DATA) continue;
    let diskAddress = moved.get(from);
    if (diskAddress === undefined) {
      const target = transaction.allocator.allocateData(diskLength, diskLength);
      transaction.copyData(from, target, () => unreadable.add(from));
      moved.set(from, (diskAddress = target.start));
    }
    putExtent(new Subvolume(forest, tree as number), inode, { ...extent, diskAddress });
    notes.add('fix', 'moved its data into a block group for data', { tree, inode });
    const range = { start: extent.start, end: extent.end };
    if (unreadable.has(from)) notes.add('loss', 'some of this range could not be read', { tree, inode, range });
  }
}
