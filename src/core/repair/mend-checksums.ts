// Makes the checksum tree cover just the data that should have checksums.
import { orDamage } from '../base/errors.js';
import { MIB, type U64 } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { formatSize } from '../base/sizes.js';
import { InodeFlag, InodeItem } from '../format/inode-items.js';
import { isFileTreeId, ItemType, TreeId } from '../format/key.js';
import { decodeFileExtent, sectorsOf } from '../fs/extent-map.js';
import { ChecksumItems, checksumKey } from '../tree/checksum-items.js';
import type { Workshop } from './workshop.js';

function checksumsOfData({ volume }: Workshop, { start, end }: Range): Buffer | undefined {
  const data = Buffer.alloc(end - start);
  const faults = orDamage(() => volume.readFirstGood(start, data, () => undefined));
  return faults ? undefined : volume.checksum.ofSectors(data, volume.sectorSize);
}

/** Where two items speak of the same sector, the later one wins unless the data sides with the earlier. */
function mendOverlaps(workshop: Workshop, items: ChecksumItems): void {
  const { forest, volume, notes } = workshop;
  const tree = forest.tree(TreeId.CSUM);
  const { size } = volume.checksum;
  for (const { key, range } of workshop.found('checksum-overlap')) {
    const later = key && tree.get(key);
    if (!later || !range) continue;
    tree.delete(checksumKey(range.start));
    const sums = Buffer.from(later);
    const actual = checksumsOfData(workshop, range);
    for (const run of actual ? items.runs(range.start, range.end) : []) {
      const origin = ((run.start - range.start) / volume.sectorSize) * size;
      for (let at = 0; at < run.sums.length; at += size)
        if (actual?.compare(run.sums, at, at + size, origin + at, origin + at + size) === 0)
          run.sums.copy(sums, origin + at, at, at + size);
    }
    items.put(range.start, sums);
    notes.add('fix', `merged the checksum items that overlapped at address ${range.start}`);
  }
}

/** Calls `visit` for the written data of each file that should have checksums, or should not. */
function forEachWritten(
  { forest, volume }: Workshop,
  visit: (sectors: Range, wantsChecksums: boolean, tree: U64, inode: number) => void,
): void {
  for (const id of [...forest.roots()].map(({ key }) => key.objectid).filter(isFileTreeId)) {
    let flags = 0;
    for (const item of forest.tree(id).items()) {
      if (item.key.type === ItemType.INODE_ITEM) flags = InodeItem.decode(item.data).flags;
      if (item.key.type !== ItemType.EXTENT_DATA) continue;
      const extent = decodeFileExtent(item);
      if (extent.kind === 'regular')
        visit(sectorsOf(extent, volume.sectorSize), !(flags & InodeFlag.NODATASUM), id, Number(item.key.objectid));
    }
  }
}

export function mendChecksums(workshop: Workshop): void {
  const { forest, notes } = workshop;
  const items = new ChecksumItems(forest.tree(TreeId.CSUM));
  mendOverlaps(workshop, items);
  const strays = workshop.found('checksum-stray');
  if (!workshop.mayLackChecksums && strays.length + workshop.found('checksum-missing').length === 0) return;
  for (const { range } of strays) if (range) items.remove(range.start, range.end);
  if (strays.length > 0) {
    const wanted = new RangeSet();
    const unwanted: Range[] = [];
    forEachWritten(workshop, (sectors, wants) =>
      wants ? wanted.add(sectors.start, sectors.end) : unwanted.push(sectors),
    );
    for (const { start, end } of unwanted.flatMap((range) => [...wanted.gaps(range.start, range.end)]))
      items.remove(start, end);
    notes.add('fix', 'deleted checksums where none belong');
  }
  let computed = 0;
  forEachWritten(workshop, ({ start, end }, wants, tree, inode) => {
    for (const gap of wants ? [...new RangeSet(items.runs(start, end)).gaps(start, end)] : []) {
      for (let at = gap.start; at < gap.end; at += MIB) {
        const piece = { start: at, end: Math.min(gap.end, at + MIB) };
        const sums = checksumsOfData(workshop, piece);
        if (sums) items.put(at, sums);
        workshop.volume.observer.progress('Computing checksums', (computed += piece.end - at), undefined, 'bytes');
      }
      notes.add('doubt', 'its checksums are new: they cannot show damage that is older than this repair', {
        tree,
        inode,
      });
    }
  });
  if (computed > 0) notes.add('fix', `computed new checksums for ${formatSize(computed)} of data, as it is now`);
}
