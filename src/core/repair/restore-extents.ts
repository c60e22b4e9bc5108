// Gives a file back the data that its items have lost, where the extent tree and the checksums still speak for it.
import { orDamage } from '../base/errors.js';
import { alignUp } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { StoredExtent } from '../check/stored-extents.js';
import { MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { ItemType, TreeId } from '../format/key.js';
import { putExtent } from '../fs/edit-extents.js';
import { countedBytes, type FileExtent, holeExtent, storedExtents } from '../fs/extent-map.js';
import type { Subvolume } from '../fs/subvolume.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import { codecOf } from './mend-file-extent.js';
import type { Workshop } from './workshop.js';

/** The stored bytes, at most as many as a compressed extent has, if the whole range has checksums and they match. */
function verifiedStart({ forest, volume }: Workshop, address: number, length: number): Buffer | undefined {
  const runs = [...new ChecksumItems(forest.tree(TreeId.CSUM)).runs(address, address + length)];
  if ([...new RangeSet(runs).gaps(address, address + length)].length > 0) return undefined;
  const bytes = Buffer.alloc(Math.min(length, MAX_COMPRESSED_SIZE));
  if (orDamage(() => volume.readCopy(address, bytes, 0))) return undefined;
  return volume.checksum.matches(bytes.subarray(0, volume.sectorSize), runs[0].sums, 0) ? bytes : undefined;
}

/** As it would lie at the start of a gap of the file. */
function extentAt(workshop: Workshop, stored: StoredExtent, start: number, room: number): FileExtent | undefined {
  const { address: diskAddress, length: diskLength } = stored;
  const bytes = verifiedStart(workshop, diskAddress, diskLength);
  if (!bytes) return undefined;
  const { compression, size } = diskLength < room ? codecOf(workshop, bytes) : { compression: 0, size: 0 };
  const ramBytes = compression === 0 ? diskLength : alignUp(size, workshop.volume.sectorSize);
  const blank = holeExtent(start, start + Math.min(ramBytes, room), 'regular', stored.item.generation);
  return { ...blank, diskAddress, diskLength, ramBytes, compression };
}

/** Never gives more than the inode's byte count lacks, so a hole that was punched stays one. */
export function restoreExtents(workshop: Workshop, subvolume: Subvolume, inode: number): void {
  const { size, byteCount } = subvolume.inode(inode);
  const extents = [...storedExtents(subvolume, inode)];
  let lacking = extents.reduce((rest, extent) => rest - countedBytes(extent), byteCount);
  if (lacking <= 0 || !Number.isSafeInteger(size)) return;
  const used = new Set(extents.map(({ diskAddress }) => diskAddress));
  const isOurs = ({ address, refs }: StoredExtent): boolean =>
    !used.has(address) &&
    refs.some((ref) => ref.type === ItemType.EXTENT_DATA_REF && ref.owner === subvolume.id && ref.inode === inode);
  const covered = new RangeSet();
  for (const { start, end } of extents) covered.add(start, end);
  for (const gap of covered.gaps(0, alignUp(size, subvolume.volume.sectorSize))) {
    for (let start = gap.start; start < gap.end;) {
      const candidates = workshop.oldExtents.dataOfFile(inode, start).filter(isOurs);
      const extent = candidates.length === 1 ? extentAt(workshop, candidates[0], start, gap.end - start) : undefined;
      if (!extent || countedBytes(extent) > lacking) break;
      putExtent(subvolume, inode, extent);
      workshop.notes.add('doubt', 'this range is as the extent tree records it', {
        tree: subvolume.id,
        inode,
        range: { start, end: extent.end },
      });
      lacking -= countedBytes(extent);
      start = extent.end;
    }
  }
}
