// Makes the raid stripe tree map just the data that was written.
import type { Logical } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { Incompat } from '../../../format/features.js';
import { TreeId } from '../../../format/key.js';
import { needsStripeExtents } from '../../../format/raid-stripe-item.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import { placeData } from '../../../tree/place-data.js';
import { mapStripeExtents, StripeExtents } from '../../../tree/stripe-extents.js';
import { isZoned } from '../../../volume/group-zones.js';
import { sectorsOf } from '../../read/extent-map.js';
import { Subvolume } from '../../read/subvolume.js';
import { dropExtents, markHoles } from '../../write/items/edit-extents.js';
import type { RecoveryContext } from '../context.js';
import { allFileData, type FileData } from './file-data.js';
import { gapsIn } from './place-checksums.js';

/** What was written of each data extent that needs stripe extents. All of it, unless a part is only preallocated. */
function writtenData(context: RecoveryContext): Range[] {
  const { forest, volume } = context;
  const extents = new Map<Logical, Range & { parts: RangeSet; isWhole: boolean }>();
  for (const { extent } of allFileData(context)) {
    const { diskAddress: start, diskLength, kind } = extent;
    const chunk = volume.chunks.find(start);
    if (!chunk || !needsStripeExtents(chunk)) continue;
    const known = extents.get(start) ?? { start, end: start + diskLength, parts: new RangeSet(), isWhole: true };
    extents.set(start, known);
    const sectors = sectorsOf(extent, volume.sectorSize);
    if (kind === 'regular') known.parts.add(sectors.start, sectors.end);
    else known.isWhole = false;
  }
  const checksums = new ChecksumItems(forest.tree(TreeId.CSUM));
  return [...extents.values()].flatMap(({ start, end, parts, isWhole }) =>
    isWhole ? { start, end } : [...new RangeSet([...parts, ...checksums.runs(start, end)])],
  );
}

/** Other data lies where it was sent, and would pass for its own once it had checksums again. */
function dropUnplaced(context: RecoveryContext, { extent, tree, inode }: FileData, unplaced: Range): void {
  const subvolume = new Subvolume(context.forest, tree as number);
  const shift = extent.start - extent.offset - extent.diskAddress;
  const { start, end } =
    extent.compression === 0 ? { start: unplaced.start + shift, end: unplaced.end + shift } : extent;
  const dropped = dropExtents(subvolume, inode, start, end);
  markHoles(subvolume, inode, start, end);
  subvolume.updateInode(inode, (item) => (item.byteCount -= dropped));
  const range = { start, end: Math.min(end, subvolume.findInode(inode)?.size ?? end) };
  context.notes.add('loss', 'nothing tells where the data of this range is', { tree, inode, range, effect: 'gap' });
}

function settleFiles(context: RecoveryContext, guessed: RangeSet, unplaced: RangeSet): void {
  const lost: [FileData, Range][] = [];
  for (const found of guessed.count + unplaced.count > 0 ? allFileData(context) : []) {
    const { extent, tree, inode } = found;
    const { start, end } = sectorsOf(extent, context.volume.sectorSize);
    if (extent.kind !== 'regular') continue;
    for (const range of unplaced.within(start, end)) lost.push([found, range]);
    const place = { tree, inode, range: { start: extent.start, end: extent.end } };
    if (guessed.overlaps(start, end))
      context.notes.add('doubt', 'this range has no checksums, so the place of its data is a guess', place);
  }
  for (const [found, range] of lost) dropUnplaced(context, found, range);
}

/** The file and checksum trees must have been mended. */
export function fixStripeExtents(context: RecoveryContext): void {
  const { forest, volume, notes } = context;
  if (forest.findRoot(TreeId.RAID_STRIPE) && !volume.has(Incompat.RAID_STRIPE_TREE)) {
    volume.superblock = {
      ...volume.superblock,
      incompat: Number(volume.superblock.incompat) + Incompat.RAID_STRIPE_TREE,
    };
    notes.add('fix', 'turned on the feature raid-stripe-tree, since the tree is there');
  }
  const stripes = StripeExtents.of(forest);
  if (!stripes) return;

  mapStripeExtents(forest);

  const faults = context.hinted('stripe-extent-wrong', 'stripe-extent-leftover');
  // Items from a damaged block or an older one are believed only as far as the data bears them out.
  const aged = new RangeSet();
  for (const { from, end } of context.aged.get(TreeId.RAID_STRIPE) ?? [])
    aged.add(Number(from.objectid), Math.min(Number(end.objectid), volume.chunks.end));
  const doubted = new RangeSet([...aged, ...faults.flatMap(({ range }) => range ?? [])]);
  const wanted = writtenData(context).flatMap(({ start, end }) => [
    ...new RangeSet([...volume.chunks.unmapped(start, end), ...doubted.within(start, end)]),
  ]);
  const { extents, guessed } = placeData(forest, wanted, doubted);
  for (const { start, end } of doubted) stripes.remove(start, end);
  for (const extent of extents) stripes.put(extent);

  const checksums = new ChecksumItems(forest.tree(TreeId.CSUM));
  for (const range of isZoned(volume) ? extents.flatMap(({ start, end }) => [...aged.within(start, end)]) : [])
    for (const { start, end } of gapsIn(checksums, range)) guessed.add(start, end);
  const unplaced = new RangeSet(wanted);
  for (const { start, end } of extents) unplaced.remove(start, end);
  settleFiles(context, guessed, unplaced);
  if (extents.length > 0)
    notes.add('fix', `wrote the stripe extents of ${formatSize(new RangeSet(extents).total)} of data`);
  else if (faults.length > 0) notes.add('fix', 'removed stripe extents where none belong');
}
