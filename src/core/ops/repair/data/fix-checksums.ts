// Makes the checksum tree cover just the data that should have checksums.
import { MIB } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { TreeId } from '../../../format/key.js';
import { sectorsOf } from '../../../fs/read/extent-map.js';
import { Subvolume } from '../../../fs/read/subvolume.js';
import { allFileData, type FileData, WITHOUT_CHECKSUMS } from '../../../fs/recovery/data/file-data.js';
import { checksumsOfData, gapsIn, shareMatching, summedData } from '../../../fs/recovery/data/place-checksums.js';
import { putExtent } from '../../../fs/write/items/edit-extents.js';
import { ChecksumItems, checksumKey, type ChecksumRun } from '../../../tree/checksum-items.js';
import type { RepairContext } from '../context.js';

/** Where two items speak of the same sector, the later one wins unless the data sides with the earlier. */
function fixOverlaps(context: RepairContext, items: ChecksumItems): void {
  const { forest, volume, notes } = context;
  const tree = forest.tree(TreeId.CSUM);
  const { size } = volume.checksum;
  for (const { key, range } of context.found('checksum-overlap')) {
    const later = key && tree.get(key);
    if (!later || !range) continue;
    tree.delete(checksumKey(range.start));
    const sums = Buffer.from(later);
    const actual = checksumsOfData(context, range);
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

/** For a preallocated extent with checksums. Says whether it was written after all, and then marks it so. */
function settlePreallocated(
  context: RepairContext,
  runs: ChecksumRun[],
  { extent, tree, inode, flags }: FileData,
): boolean {
  const { start, end } = sectorsOf(extent, context.volume.sectorSize);
  // Linux marks each file that it has preallocated for.
  const isWritten =
    !(flags & InodeFlag.PREALLOC) &&
    new RangeSet(runs).covers(start, end) &&
    runs.every((run) => shareMatching(context, run.start, run.sums) === 1);
  if (isWritten) putExtent(new Subvolume(context.forest, tree as number), inode, { ...extent, kind: 'regular' });
  const message = isWritten
    ? 'this range was marked as preallocated, and now shows its data, which has checksums'
    : 'this range is marked as preallocated and reads as zeros, although it had checksums';
  context.notes.add('doubt', message, { tree, inode, range: { start: extent.start, end: extent.end } });
  return isWritten;
}

/** Deletes the checksums of the data that no file wants any for. */
function removeStrays(context: RepairContext, items: ChecksumItems, strays: RangeSet): void {
  const { forest, volume, notes } = context;
  const wanted = new RangeSet();
  const unsummed: (FileData & Range)[] = [];
  for (const found of allFileData(context)) {
    const { extent, flags } = found;
    const { start, end } = sectorsOf(extent, volume.sectorSize);
    const runs = extent.kind !== 'regular' && strays.overlaps(start, end) ? [...items.runs(start, end)] : [];
    const isWritten = runs.length > 0 ? settlePreallocated(context, runs, found) : extent.kind === 'regular';
    if (isWritten && !(flags & InodeFlag.NODATASUM)) wanted.add(start, end);
    else if (isWritten && !items.runs(start, end).next().done) unsummed.push({ ...found, start, end });
  }
  for (const range of [...strays, ...unsummed])
    for (const { start, end } of wanted.gaps(range.start, range.end)) items.remove(start, end);
  for (const { start, end, tree, inode } of unsummed) {
    if (!wanted.overlaps(start, end)) continue;
    new Subvolume(forest, tree as number).updateInode(inode, (item) => (item.flags &= ~WITHOUT_CHECKSUMS));
    notes.add('fix', 'turned its checksums on, since it shares data with a file that has them', { tree, inode });
  }
  notes.add('fix', 'deleted checksums where none belong');
}

/** New checksums are in doubt for each file that has the data. */
function computeMissing(context: RepairContext, items: ChecksumItems): void {
  const { volume, notes } = context;
  const missing = new RangeSet();
  for (const data of summedData(context)) {
    const gaps = gapsIn(items, data);
    for (const { start, end } of gaps) missing.add(start, end);
    const place = { tree: data.tree, inode: data.inode };
    if (gaps.length > 0)
      notes.addCommonDoubt('its checksums are new: they cannot show damage that is older than this repair', place);
  }
  const compute = (start: number, end: number): void => {
    const sums = checksumsOfData(context, { start, end });
    if (sums) items.put(start, sums);
    // What cannot be read must not cost its neighbours their checksums.
    else if (end - start > volume.sectorSize)
      for (let at = start; at < end; at += volume.sectorSize) compute(at, at + volume.sectorSize);
  };
  const { total } = missing;
  let computed = 0;
  for (const chunk of volume.chunks) {
    for (const { start, end } of missing.within(chunk.start, chunk.start + chunk.length)) {
      for (let at = start; at < end; at += MIB) {
        compute(at, Math.min(end, at + MIB));
        volume.observer.progress('Computing checksums', (computed += Math.min(end - at, MIB)), total, 'bytes');
      }
    }
  }
  if (computed > 0) notes.add('fix', `computed new checksums for ${formatSize(computed)} of data, as it is now`);
}

export function fixChecksums(context: RepairContext): void {
  const items = new ChecksumItems(context.forest.tree(TreeId.CSUM));
  fixOverlaps(context, items);
  const strays = context.found('checksum-stray');
  if (strays.length > 0) removeStrays(context, items, new RangeSet(strays.flatMap(({ range }) => range ?? [])));
  if (
    context.mayLackChecksums ||
    context.doubtedChecksums.length + strays.length + context.found('checksum-missing').length > 0
  )
    computeMissing(context, items);
}
