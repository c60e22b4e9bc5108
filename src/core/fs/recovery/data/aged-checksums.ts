// Gives data the checksums that it had in its own time. Those of another time may be of what had the space then.
import type { FileData } from './file-data.js';
import { type Range, RangeIndex, RangeSet } from '../../../base/ranges.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { compareKeys, ItemType, type Key, key, ObjectId, TreeId } from '../../../format/key.js';
import { maxItemSize } from '../../../format/tree-block.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import type { ScannedBlock } from '../../../recovery/scan/block-index.js';
import { ChecksumItems, checksumKey } from '../../../tree/checksum-items.js';
import { sectorsOf } from '../../read/extent-map.js';
import type { RecoveryContext } from '../context.js';
import { type AgedPointer, MAX_POINTERS } from './aged-data.js';
import { gapsIn, summedData } from './place-checksums.js';

interface Wanted extends Range {
  readonly pointer: AgedPointer;
  /** No checksum in an earlier leaf is its own. */
  readonly born: number;
  readonly lacking: RangeSet;
}

function isSummed({ extent, flags }: FileData): boolean {
  return extent.kind === 'regular' && !(flags & InodeFlag.NODATASUM);
}

/** The data of any file whose checksums were in leaves that are lost. */
function* dataInGaps(context: RecoveryContext, items: ChecksumItems): Generator<AgedPointer> {
  const addressOf = ({ objectid, type, offset }: Key): number =>
    compareKeys(key(objectid, type), checksumKey(0)) === 0
      ? Number(offset)
      : objectid < ObjectId.EXTENT_CSUM
        ? 0
        : Infinity;
  const spans = context.aged.get(TreeId.CSUM) ?? [];
  const gaps = new RangeSet(Array.from(spans, ({ from, end }) => ({ start: addressOf(from), end: addressOf(end) })));
  for (const data of gaps.count > 0 ? summedData(context) : [])
    if (gaps.overlaps(data.start, data.end) && gapsIn(items, data).length > 0) yield { ...data, aliveAt: EXACT };
}

/** For the data of the last commit. */
export function findLostChecksums(context: RecoveryContext): void {
  const pointers: AgedPointer[] = [];
  for (const pointer of dataInGaps(context, new ChecksumItems(context.forest.tree(TreeId.CSUM))))
    if (pointers.push(pointer) === MAX_POINTERS) findAgedChecksums(context, pointers.splice(0));
  findAgedChecksums(context, pointers);
}

export function findAgedChecksums(context: RecoveryContext, pointers: readonly AgedPointer[]): void {
  const { forest, volume, notes, oldExtents } = context;
  const { sectorSize, checksum } = volume;
  const items = new ChecksumItems(forest.tree(TreeId.CSUM));
  const wanted = pointers.filter(isSummed).map((pointer): Wanted => {
    const { extent, aliveAt } = pointer;
    const range = sectorsOf(extent, sectorSize);

    // A balance moves data, and leaves the generation in the file as it is.
    const moved = aliveAt === EXACT ? oldExtents.data(extent.diskAddress, extent.diskLength)?.generation : undefined;
    const lacking = new RangeSet(aliveAt === EXACT ? gapsIn(items, range) : [range]);
    return { ...range, pointer, born: moved ?? extent.generation, lacking };
  });
  if (wanted.length === 0) return;
  const byAddress = new RangeIndex(wanted);
  const itemSpan = (maxItemSize(volume.nodeSize) / checksum.size) * sectorSize;
  const all = new RangeSet(wanted.toSorted((left, right) => left.start - right.start));
  const leaves = [...context.scanned.index.ofTree(TreeId.CSUM)].filter(
    ({ level, first, last }) => level === 0 && all.overlaps(Number(first.offset), Number(last.offset) + itemSpan),
  );
  const sweep = (order: readonly ScannedBlock[], isOfItsTime: boolean): void => {
    for (const leaf of context.read(order)) {
      for (const { key: itemKey, data } of leaf.items()) {
        if (
          itemKey.type !== ItemType.EXTENT_CSUM ||
          typeof itemKey.offset !== 'number' ||
          itemKey.offset % sectorSize !== 0
        )
          continue;
        const origin = itemKey.offset;
        const run = { start: origin, end: origin + Math.floor(data.length / checksum.size) * sectorSize };
        for (const { pointer, born, lacking } of byAddress.overlapping(run)) {
          const { tree, inode, aliveAt } = pointer;
          if (leaf.generation < born || leaf.generation <= aliveAt !== isOfItsTime) continue;
          for (const { start, end } of [...lacking.within(run.start, run.end)]) {
            const sums = data.subarray(
              ...[start, end].map((address) => ((address - origin) / sectorSize) * checksum.size),
            );
            if (!Buffer.concat(Array.from(items.runs(start, end), (known) => known.sums)).equals(sums))
              items.put(start, sums);
            lacking.remove(start, end);
            // Space that one commit frees can be used in the next.
            if (leaf.generation > aliveAt + 1)
              notes.add('doubt', 'its checksums are newer than its extents, and may be those of other data', {
                tree,
                inode,
              });
          }
        }
      }
    }
  };
  sweep(leaves, true);
  sweep(leaves.toReversed(), false);
  context.mayLackChecksums ||= wanted.some(({ lacking }) => lacking.count > 0);
}
