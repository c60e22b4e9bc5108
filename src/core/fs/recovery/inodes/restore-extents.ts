// Gives a file back the contents that its items have lost or misplaced, where something else still speaks for them.
import { orDamage } from '../../../base/errors.js';
import { alignUp } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { Incompat } from '../../../format/features.js';
import { MAX_COMPRESSED_SIZE } from '../../../format/file-extent-item.js';
import { ItemType, TreeId } from '../../../format/key.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import {
  countedBytes,
  decodeFileExtent,
  extentKey,
  type FileExtent,
  holeExtent,
  storedExtents,
} from '../../read/extent-map.js';
import type { Subvolume } from '../../read/subvolume.js';
import { dropExtents, putExtent } from '../../write/items/edit-extents.js';
import type { RecoveryContext } from '../context.js';
import { codecOf } from '../items/fix-file-extent.js';
import { faultOfItem } from '../items/item-fault.js';
import type { OldExtent } from '../old-extents.js';

export function countedTotal(extents: readonly FileExtent[]): number {
  return extents.reduce((sum, extent) => sum + countedBytes(extent), 0);
}

/** The stored bytes, at most as many as a compressed extent has, if the whole range has checksums and they match. */
function verifiedStart({ forest, volume }: RecoveryContext, address: number, length: number): Buffer | undefined {
  const runs = [...new ChecksumItems(forest.tree(TreeId.CSUM)).runs(address, address + length)];
  if (!new RangeSet(runs).covers(address, address + length)) return undefined;
  const bytes = Buffer.alloc(Math.min(length, MAX_COMPRESSED_SIZE));
  if (orDamage(() => volume.readCopy(address, bytes, 0))) return undefined;
  return volume.checksum.matches(bytes.subarray(0, volume.sectorSize), runs[0].sums, 0) ? bytes : undefined;
}

/** As it would lie in a gap of the file. */
function extentAt(context: RecoveryContext, stored: OldExtent, start: number, room: number): FileExtent | undefined {
  const { address: diskAddress, length: diskLength } = stored;
  const bytes = verifiedStart(context, diskAddress, diskLength);
  if (!bytes) return undefined;
  const { compression, size } = diskLength < room ? codecOf(context, bytes) : { compression: 0, size: 0 };
  const ramBytes = compression === 0 ? diskLength : alignUp(size, context.volume.sectorSize);
  const blank = holeExtent(start, start + Math.min(ramBytes, room), 'regular', stored.generation);
  return { ...blank, diskAddress, diskLength, ramBytes, compression };
}

/** For a file whose inode item is lost. */
const UNBOUNDED = { size: 2 ** 52, byteCount: Infinity };

/** From the extent tree. Never gives more than the inode's byte count lacks, so a hole that was punched stays one. */
export function restoreExtents(context: RecoveryContext, subvolume: Subvolume, inode: number): void {
  const { oldExtents } = context;
  const { size, byteCount } = subvolume.findInode(inode) ?? UNBOUNDED;
  const extents = [...storedExtents(subvolume, inode)].filter(({ kind }) => kind !== 'hole');
  let lacking = byteCount - countedTotal(extents);
  if (lacking <= 0 || !Number.isSafeInteger(size)) return;
  const { sectorSize } = subvolume.volume;
  const used = new Set(extents.map(({ diskAddress }) => diskAddress));
  const isHeldBy = (trees: (id: number) => boolean) => (extent: OldExtent) =>
    extent.isPossible &&
    !used.has(extent.address) &&
    oldExtents.holdersOf(extent).some((holder) => holder.inode === inode && trees(holder.owner));
  const lineage = context.lineageOf(subvolume.id);
  const covered = new RangeSet();
  for (const { start, end } of extents) covered.add(start, alignUp(end, sectorSize));
  for (const gap of covered.gaps(0, alignUp(size, sectorSize))) {
    let free = gap.start;
    for (const start of new Set(Array.from(oldExtents.heldBy(inode, gap), ({ origin }) => origin))) {
      if (start < free) continue;
      const found = oldExtents.dataOfFile(inode, start);
      const own = found.filter(isHeldBy((id) => id === subvolume.id));
      // The leaves that a snapshot shares are counted in the name of its source.
      const candidates = own.length > 0 ? own : found.filter(isHeldBy((id) => lineage.has(id)));
      const extent = candidates.length === 1 ? extentAt(context, candidates[0], start, gap.end - start) : undefined;
      if (!extent || countedBytes(extent) > lacking) continue;
      dropExtents(subvolume, inode, start, extent.end);
      putExtent(subvolume, inode, extent);
      const place = { tree: subvolume.id, inode, range: { start, end: extent.end } };
      context.notes.add('doubt', 'this range is as the extent tree records it', place);
      lacking -= countedBytes(extent);
      free = extent.end;
    }
  }
}

/**
 * For the extents that the extent tree has elsewhere in the file, or in another file. Either side may be the damaged
 * one, so the rest of the file decides: its byte count, its size and its other extents.
 */
export function placeDisputedExtents(context: RecoveryContext, subvolume: Subvolume, inode: number): void {
  const { oldExtents, notes, volume } = context;
  for (const position of context.suspects.of(subvolume.id, inode)) {
    const { size, byteCount } = subvolume.inode(inode);
    const all = [...storedExtents(subvolume, inode)];
    const extent = all.find(({ start }) => start === position);
    const stored = extent && oldExtents.data(extent.diskAddress, extent.diskLength);
    if (!extent || !stored) continue;
    const others = all.filter((other) => other !== extent);
    const place = { tree: subvolume.id, inode, range: { start: extent.start, end: extent.end } };
    const holders = oldExtents.holdersOf(stored).filter((holder) => holder.inode === inode);
    if (holders.length === 0 && countedTotal(others) === byteCount) {
      subvolume.tree.delete(extentKey(inode, position));
      notes.add('fix', 'dropped an extent that belongs to another file', { ...place, isCorrection: true });
    }
    const length = extent.end - extent.start;
    const fits = (start: number): boolean =>
      start >= 0 &&
      (extent.kind === 'preallocated' || start + length <= alignUp(size, volume.sectorSize)) &&
      !others.some((other) => other.start < start + length && start < other.end);
    const origins = [...new Set(holders.map(({ origin }) => origin))].filter(
      (origin) =>
        !others.some((other) => other.diskAddress === stored.address && other.start - other.offset === origin),
    );
    const moves = origins.map((origin) => origin + extent.offset).filter(fits);
    const mayHaveOtherOffset = origins.some((origin) => position >= origin && extent.end - origin <= extent.ramBytes);
    if (moves.length === 1 && (!fits(position) || !volume.has(Incompat.NO_HOLES))) {
      subvolume.tree.delete(extentKey(inode, position));
      putExtent(subvolume, inode, { ...extent, start: moves[0], end: moves[0] + length });
      notes.add('fix', `moved this range to offset ${moves[0]}, where the extent tree has it`, {
        ...place,
        isCorrection: true,
      });
    } else if (moves.length > 0 || mayHaveOtherOffset) {
      notes.add('doubt', 'this range was kept, although the extent tree has its data at another offset', place);
    }
  }
}

/** For the inodes that count just their size in bytes, but have no extent: an older leaf may still have their item. */
export function restoreInlineExtents(context: RecoveryContext, subvolume: Subvolume, inodes: Iterable<number>): void {
  const wanted = new Map<number, { size: number; generation: number }>();
  for (const inode of inodes) {
    const item = subvolume.findInode(inode);
    const wasInline = item && item.size > 0 && item.size < subvolume.volume.sectorSize && item.byteCount === item.size;
    if (wasInline && storedExtents(subvolume, inode).next().done) wanted.set(inode, item);
  }
  if (wanted.size === 0) return;
  for (const leaf of context.read(context.leavesOf(subvolume.id))) {
    for (const item of leaf.items()) {
      const inode = Number(item.key.objectid);
      const lost = wanted.get(inode);
      if (!lost || item.key.type !== ItemType.EXTENT_DATA || faultOfItem(context, subvolume.id, item)) continue;
      const { kind, end, generation } = decodeFileExtent(item);
      if (kind !== 'inline' || end !== lost.size || generation < lost.generation) continue;
      subvolume.tree.put(item.key, item.data);
      const place = { tree: subvolume.id, inode, effect: 'older', generation: leaf.generation } as const;
      context.notes.add('doubt', 'its contents are as an earlier commit had them', place);
      wanted.delete(inode);
    }
    if (wanted.size === 0) return;
  }
}
