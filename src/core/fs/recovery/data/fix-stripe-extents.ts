// Makes the raid stripe tree map just the data that was written.
import type { Logical } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { Incompat } from '../../../format/features.js';
import { TreeId } from '../../../format/key.js';
import { needsStripeExtents } from '../../../format/raid-stripe-item.js';
import { sectorsOf } from '../../read/extent-map.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import { placeData } from '../../../tree/place-data.js';
import { mapStripeExtents, StripeExtents } from '../../../tree/stripe-extents.js';

import type { RecoveryContext } from '../context.js';
import { allFileData } from './file-data.js';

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

function noteFiles(context: RecoveryContext, guessed: RangeSet, unplaced: RangeSet): void {
  for (const { extent, tree, inode } of guessed.count + unplaced.count > 0 ? allFileData(context) : []) {
    const { start, end } = sectorsOf(extent, context.volume.sectorSize);
    const place = { tree, inode, range: { start: extent.start, end: extent.end } };
    if (unplaced.overlaps(start, end))
      context.notes.add('loss', 'nothing tells where the data of this range is', place);
    else if (guessed.overlaps(start, end))
      context.notes.add('doubt', 'this range has no checksums, so the place of its data is a guess', place);
  }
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
  const doubted = new RangeSet(faults.flatMap(({ range }) => range ?? []));
  // Items from a damaged block or an older one are believed only as far as the data bears them out.
  for (const { from, end } of context.aged.get(TreeId.RAID_STRIPE) ?? [])
    doubted.add(Number(from.objectid), Math.min(Number(end.objectid), volume.chunks.end));
  const wanted = writtenData(context).flatMap(({ start, end }) => [
    ...new RangeSet([...volume.chunks.unmapped(start, end), ...doubted.within(start, end)]),
  ]);
  const { extents, guessed } = placeData(forest, wanted, doubted);
  for (const { start, end } of doubted) stripes.remove(start, end);
  for (const extent of extents) stripes.put(extent);

  const unplaced = new RangeSet(wanted);
  for (const { start, end } of extents) unplaced.remove(start, end);
  noteFiles(context, guessed, unplaced);
  if (extents.length > 0)
    notes.add('fix', `wrote the stripe extents of ${formatSize(new RangeSet(extents).total)} of data`);
  else if (faults.length > 0) notes.add('fix', 'removed stripe extents where none belong');
}
