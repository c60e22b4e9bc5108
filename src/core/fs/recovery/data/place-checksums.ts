// The data is the only second opinion on a checksum item: it tells whether the item is right, and where it belongs.
import { orDamage } from '../../../base/errors.js';
import type { Logical } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { formatKey, TreeId } from '../../../format/key.js';
import type { Item } from '../../../format/tree-block.js';
import { type ChecksumItems, checksumKey } from '../../../tree/checksum-items.js';
import { sectorsOf } from '../../read/extent-map.js';
import type { RecoveryContext } from '../context.js';
import { allFileData, type FileData } from './file-data.js';

export function checksumsOfData({ volume }: RecoveryContext, { start, end }: Range): Buffer | undefined {
  const data = Buffer.alloc(end - start);
  const faults = orDamage(() => volume.readFirstGood(start, data, () => undefined));
  return faults ? undefined : volume.checksum.ofSectors(data, volume.sectorSize);
}

function rangeOf({ volume }: RecoveryContext, start: Logical, sums: Buffer): Range {
  return { start, end: start + Math.floor(sums.length / volume.checksum.size) * volume.sectorSize };
}

/** The share of the checksums that the data from `start` on has. */
export function shareMatching(context: RecoveryContext, start: Logical, sums: Buffer): number {
  const { checksum, chunks, sectorSize } = context.volume;
  const { size } = checksum;
  const isReadable = context.hasData && start % sectorSize === 0 && chunks.find(start);
  const actual = isReadable ? checksumsOfData(context, rangeOf(context, start, sums)) : undefined;
  if (!actual?.length) return 0;
  let matching = 0;
  for (let at = 0; at < actual.length; at += size)
    if (actual.compare(sums, at, at + size, at, at + size) === 0) matching++;
  return (matching * size) / actual.length;
}

/** The written data of the files that should have checksums, with its addresses. */
export function* summedData(context: RecoveryContext): Generator<FileData & Range> {
  for (const found of allFileData(context))
    if (found.extent.kind === 'regular' && !(found.flags & InodeFlag.NODATASUM))
      yield { ...found, ...sectorsOf(found.extent, context.volume.sectorSize) };
}

export function gapsIn(items: ChecksumItems, { start, end }: Range): Range[] {
  return [...new RangeSet(items.runs(start, end)).gaps(start, end)];
}

/** Those of damaged leaves, and those at the ends of a range where none should lie, or only one. */
function doubtedItems(context: RecoveryContext): Item[] {
  const tree = context.forest.tree(TreeId.CSUM);
  const items = [...context.doubtedChecksums];
  for (const { code, range } of context.hinted('checksum-stray', 'checksum-overlap')) {
    if (!range) continue;
    for (const address of [range.start, range.end - 1]) {
      const item = tree.last(checksumKey(0), checksumKey(address));
      if (item && rangeOf(context, Number(item.key.offset), item.data).end > address) items.push(item);
    }
    const earlier = code === 'checksum-overlap' ? tree.last(checksumKey(0), checksumKey(range.start - 1)) : undefined;
    if (earlier) items.push(earlier);
  }
  return [...new Map(items.map((item) => [formatKey(item.key), item])).values()];
}

/** Where an item may belong: it has left a gap at its first or its last sector. */
function homeFinder(context: RecoveryContext, items: ChecksumItems): (sums: Buffer) => Logical | undefined {
  const { sectorSize, checksum } = context.volume;
  const gaps = new RangeSet();
  for (const data of summedData(context)) for (const { start, end } of gapsIn(items, data)) gaps.add(start, end);
  const sumAt = (start: Logical): string | undefined =>
    checksumsOfData(context, { start, end: start + sectorSize })?.toString('hex');
  const starts = new Map(Array.from(gaps, ({ start }) => [sumAt(start), start]));
  const ends = new Map(Array.from(gaps, ({ end }) => [sumAt(end - sectorSize), end]));
  return (sums) => {
    const first = starts.get(sums.subarray(0, checksum.size).toString('hex'));
    const last = ends.get(sums.subarray(-checksum.size).toString('hex'));
    const candidates = [first, last && last - rangeOf(context, 0, sums).end];
    return candidates.find((start) => start !== undefined && shareMatching(context, start, sums) === 1);
  };
}

/** Puts each item in doubt where the data matches it. One that matches nowhere stays: it may be the data that is bad. */
export function placeChecksums(context: RecoveryContext, items: ChecksumItems): void {
  const { forest, volume, notes } = context;
  const tree = forest.tree(TreeId.CSUM);
  const unmatched = new RangeSet();
  let findHome: ReturnType<typeof homeFinder> | undefined;
  for (const { key, data } of context.hasData ? doubtedItems(context) : []) {
    if (data.length === 0 || data.length % volume.checksum.size !== 0) continue;
    const own = rangeOf(context, Number(key.offset), data);
    const isInTree = tree.get(key)?.equals(data);
    const share = shareMatching(context, own.start, data);
    if (share === 1 && isInTree) continue;
    const home = share === 1 ? own.start : (findHome ??= homeFinder(context, items))(data);
    if (home === undefined) {
      if (isInTree && share <= 1 / 2) unmatched.add(own.start, own.end);
      continue;
    }
    if (isInTree) tree.delete(key);
    items.put(home, data);
    notes.add('fix', `put the checksums of the item ${formatKey(key)} at address ${home}, whose data they match`);
  }
  for (const { start, end, extent, tree: id, inode } of unmatched.count > 0 ? summedData(context) : [])
    if (unmatched.overlaps(start, end))
      notes.add('doubt', 'its data and its checksums disagree, and the checksums may be the damaged side', {
        tree: id,
        inode,
        range: { start: extent.start, end: extent.end },
      });
}
