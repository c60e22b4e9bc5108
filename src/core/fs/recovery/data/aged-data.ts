// An extent of an earlier commit may have been freed since, and its space used again.
import type { FileData } from './file-data.js';
import type { U64 } from '../../../base/numbers.js';
import { type Range, RangeIndex, RangeSet } from '../../../base/ranges.js';
import { ExtentItemHead } from '../../../format/extent-items.js';
import { FileExtentItem } from '../../../format/file-extent-item.js';
import { isFileTreeId, ItemType, TreeId } from '../../../format/key.js';
import type { TreeBlock } from '../../../format/tree-block.js';
import { isExtentItemType } from '../../../refs/extent-tree.js';
import { dataAddress } from '../../../refs/pointers.js';
import { clipExtent, extentKey, type FileExtent } from '../../read/extent-map.js';
import { Subvolume } from '../../read/subvolume.js';
import { putExtent } from '../../write/items/edit-extents.js';
import type { RecoveryContext } from '../context.js';

export interface AgedPointer extends FileData {
  /** The last generation in which the file is known to have had it. */
  readonly aliveAt: number;
}

/** So many are dealt with at a time, since each takes about a kilobyte. */
export const MAX_POINTERS = 150_000;

interface AgedExtent extends Range {
  readonly generation: number;
  aliveAt: number;
  readonly pointers: AgedPointer[];
  /** Other extents in its space, each with the last generation in which it was seen there. */
  readonly tenants: Map<string, Range & { seenAt: number }>;
}

interface Sighting extends Range {
  readonly generation: number;
  /** Undefined for an item of the extent tree. */
  readonly inode?: U64;
}

function* sightingsIn(leaf: TreeBlock): Generator<Sighting> {
  for (let slot = 0; slot < leaf.count; slot++) {
    const [type, at] = [leaf.type(slot), leaf.dataAt(slot)];
    if (dataAddress(leaf, slot) !== 0) {
      const { diskAddress: start, diskLength, generation } = FileExtentItem.read(leaf.bytes, at);
      yield { start, end: start + diskLength, generation, inode: leaf.objectid(slot) };
    } else if (isExtentItemType(type) && leaf.dataSize(slot) >= ExtentItemHead.size) {
      const start = Number(leaf.objectid(slot));
      const length = type === ItemType.METADATA_ITEM ? leaf.bytes.length : Number(leaf.offset(slot));
      yield { start, end: start + length, generation: ExtentItemHead.get.generation(leaf.bytes, at) };
    }
  }
}

function isSame(extent: AgedExtent, { start, end, generation, inode }: Sighting): boolean {
  if (start !== extent.start || end !== extent.end || generation > extent.aliveAt) return false;
  return (
    inode === undefined || generation === extent.generation || extent.pointers.some((each) => each.inode === inode)
  );
}

/** Every later leaf that speaks of data tells of each extent either that it still was, or who had its space by then. */
function findTenants(context: RecoveryContext, extents: readonly AgedExtent[]): void {
  const { index } = context.scanned;
  const byAddress = new RangeIndex(extents);
  const earliest = extents.reduce((least, { aliveAt }) => Math.min(least, aliveAt), Infinity);
  const owners = index.owners.filter((id) => isFileTreeId(id) || id === TreeId.EXTENT || id === TreeId.LOG);
  const leaves = owners.flatMap((id) =>
    [...index.ofTree(id)].filter(({ level, generation }) => level === 0 && generation > earliest),
  );
  let done = 0;
  for (const leaf of context.read(leaves.sort((left, right) => left.address - right.address))) {
    context.volume.observer.progress('Looking for space that was used again', ++done, leaves.length);
    for (const sighting of sightingsIn(leaf)) {
      for (const extent of byAddress.overlapping(sighting)) {
        const { start, end } = sighting;
        const seenAt = Math.max(leaf.generation, extent.tenants.get(`${start}:${end}`)?.seenAt ?? 0);
        if (isSame(extent, sighting)) extent.aliveAt = Math.max(extent.aliveAt, leaf.generation);
        else extent.tenants.set(`${start}:${end}`, { start, end, seenAt });
      }
    }
  }
}

/** What is left of a file's extent within `kept`, as an extent of its own. */
function partOf(extent: FileExtent, { start, end }: Range): FileExtent {
  const origin = extent.start - extent.offset + start - extent.diskAddress;
  const part = clipExtent(extent, origin, origin + end - start);
  return { ...part, diskAddress: start, diskLength: end - start, ramBytes: end - start, offset: part.start - origin };
}

/** Gives the pointers that are left. */
function evict(context: RecoveryContext, pointer: AgedPointer, used: RangeSet): AgedPointer[] {
  const { tree, inode, extent } = pointer;
  const subvolume = new Subvolume(context.forest, tree as number);
  const whole =
    extent.compression === 0 ? [...used.gaps(extent.diskAddress, extent.diskAddress + extent.diskLength)] : [];
  const parts = whole.map((kept) => partOf(extent, kept)).filter(({ start, end }) => start < end);
  subvolume.tree.delete(extentKey(inode, extent.start));
  for (const part of parts) putExtent(subvolume, inode, part);
  context.suspects.add(tree, inode);
  const end = Math.min(extent.end, subvolume.findInode(inode)?.size ?? Infinity);
  for (const range of extent.kind === 'regular' ? new RangeSet(parts).gaps(extent.start, end) : [])
    context.notes.add('loss', 'the space of this range has been used again', { tree, inode, range, effect: 'gap' });
  return parts.map((part) => ({ ...pointer, extent: part }));
}

/** Takes from the files what others have written over. Gives the rest, each with all that is known of its life. */
export function dropOverwrittenData(context: RecoveryContext, pointers: readonly AgedPointer[]): AgedPointer[] {
  const extents = new Map<string, AgedExtent>();
  for (const pointer of pointers) {
    const { diskAddress: start, diskLength, generation } = pointer.extent;
    const id = [start, diskLength, generation].join();
    const extent: AgedExtent = extents.get(id) ?? {
      start,
      end: start + diskLength,
      generation,
      aliveAt: 0,
      pointers: [],
      tenants: new Map(),
    };
    extent.aliveAt = Math.max(extent.aliveAt, pointer.aliveAt);
    extent.pointers.push(pointer);
    extents.set(id, extent);
  }
  if (extents.size > 0) findTenants(context, [...extents.values()]);
  return [...extents.values()].flatMap(({ aliveAt, tenants, pointers: own }) => {
    const used = new RangeSet([...tenants.values()].filter(({ seenAt }) => seenAt > aliveAt));
    return own.flatMap((pointer) =>
      used.count > 0 ? evict(context, { ...pointer, aliveAt }, used) : { ...pointer, aliveAt },
    );
  });
}
