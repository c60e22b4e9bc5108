// Looks at the inodes that have items from earlier commits, or that reach into keys of which nothing is known.
import { unlessDamaged } from '../../../base/errors.js';
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { type InodeItem, kindOfMode } from '../../../format/inode-items.js';
import { isInodeNumber, ItemType, key } from '../../../format/key.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import { contains, type KeySpan } from '../../../recovery/key-spans.js';
import { countedBytes, extentKey, type FileExtent, storedExtents } from '../../read/extent-map.js';
import type { Subvolume } from '../../read/subvolume.js';
import type { AgedSpan, RecoveryContext } from '../context.js';
import { findAgedChecksums } from '../data/aged-checksums.js';
import { type AgedPointer, dropOverwrittenData, MAX_POINTERS } from '../data/aged-data.js';
import { folderSize } from './fix-inodes.js';
import { countedTotal } from './restore-extents.js';

/** A file that stayed empty for longer was meant to. */
const COMMITS_WHILE_EMPTY = 4;

export function keysOfInode(inode: number): KeySpan {
  return { from: key(inode, 0), end: key(inode + 1, 0) };
}

export class AgedInodes {
  /** Their data may have been written over since. */
  private readonly pointers: AgedPointer[] = [];

  constructor(
    private readonly context: RecoveryContext,
    private readonly wantsChecksums = true,
  ) {}

  /** For the data of the inodes examined so far. Each call reads all later leaves. */
  settleData(): void {
    const left = dropOverwrittenData(this.context, this.pointers.splice(0));
    if (this.wantsChecksums) findAgedChecksums(this.context, left);
  }

  examineTree(subvolume: Subvolume, spans: Iterable<AgedSpan>): void {
    let last = 0;
    const examine = (inode: U64): void => {
      if (isInodeNumber(inode) && inode > last) this.examine(subvolume, (last = inode));
    };
    for (const { from, end } of spans) {
      examine(from.objectid);
      for (const item of subvolume.tree.items(from, end)) examine(item.key.objectid);
      examine(end.objectid);
    }
  }

  examine(subvolume: Subvolume, inode: number): void {
    const { context } = this;
    const { id: tree } = subvolume;
    const keys = keysOfInode(inode);
    const spans = context.aged.get(tree)?.within(keys) ?? [];
    if (spans.length === 0 || !subvolume.tree.first(keys.from, key(inode, 255, MAX_U64))) return;
    const item = subvolume.findInode(inode);
    const knownAt = context.knownAt(tree, key(inode, ItemType.INODE_ITEM));
    // What a block that could not be verified has is noted as that.
    const isOlder = item && knownAt !== EXACT && knownAt > 0 && item.transid <= knownAt;
    if (isOlder) this.noteOlder(tree, inode, knownAt);
    const extents = this.withoutGhosts(subvolume, inode, item);
    for (const extent of extents) this.examineExtent(subvolume, inode, item, extent);
    const isOfOneAge =
      spans.length === 1 &&
      spans[0].knownAt > 0 &&
      [keys.from, key(inode, 255)].every((each) => contains(spans[0], each));
    if (!item || (!isOfOneAge && !this.addsUp(subvolume, inode, item, extents))) context.suspects.add(tree, inode);
    if (isOlder && kindOfMode(item.mode) === 'file') this.examineSize(subvolume, inode, item, knownAt);
    if (this.pointers.length >= MAX_POINTERS) this.settleData();
  }

  /** While data is on its way to the disk, a file is stored as empty, or as ending with the last sector that arrived. */
  private examineSize(subvolume: Subvolume, inode: number, item: InodeItem, knownAt: number): void {
    const commits = item.size === 0 ? COMMITS_WHILE_EMPTY : 0;
    if (item.size % subvolume.volume.sectorSize !== 0 || item.transid + commits < knownAt) return;
    this.context.notes.addCommonDoubt('it may have been caught before all of it was written', {
      tree: subvolume.id,
      inode,
    });
  }

  private noteOlder(tree: U64, inode: number, generation: number): void {
    this.context.notes.addCommonDoubt('it is as an earlier commit had it', {
      tree,
      inode,
      effect: 'older',
      generation,
    });
  }

  private ageOf({ id }: Subvolume, inode: number, { start }: FileExtent): number {
    return this.context.knownAt(id, extentKey(inode, start));
  }

  /** Deletes the extents that later items leave no room for, or that an earlier file with this number had. */
  private withoutGhosts(subvolume: Subvolume, inode: number, item: InodeItem | undefined): FileExtent[] {
    const extents = unlessDamaged(() => [...storedExtents(subvolume, inode)]) ?? [];
    const ages = new Map(extents.map((extent) => [extent, this.ageOf(subvolume, inode, extent)]));
    const ageOf = (extent: FileExtent): number => ages.get(extent) ?? EXACT;
    const taken = new RangeSet();
    let counted = 0;
    for (const extent of extents.toSorted((left, right) => ageOf(right) - ageOf(left))) {
      const isOutdated = item !== undefined && ageOf(extent) > 0 && ageOf(extent) < item.transid;
      const isRefuted =
        isOutdated &&
        (ageOf(extent) < item.generation ||
          (counted >= item.byteCount && countedBytes(extent) > 0) ||
          (extent.start >= item.size && extent.kind !== 'preallocated'));
      if (isRefuted || (ageOf(extent) !== EXACT && taken.overlaps(extent.start, extent.end))) {
        subvolume.tree.delete(extentKey(inode, extent.start));
        this.context.suspects.add(subvolume.id, inode);
        ages.delete(extent);
      } else {
        taken.add(extent.start, extent.end);
        counted += countedBytes(extent);
      }
    }
    return [...ages.keys()];
  }

  private examineExtent(subvolume: Subvolume, inode: number, item: InodeItem | undefined, extent: FileExtent): void {
    const { notes, oldExtents } = this.context;
    const { id: tree } = subvolume;
    const [age, inodeAge] = [
      this.ageOf(subvolume, inode, extent),
      this.context.knownAt(tree, key(inode, ItemType.INODE_ITEM)),
    ];
    // An inode item changes with each of its extents.
    const isOutdated = item !== undefined && age > 0 && age < item.transid && extent.generation <= age;
    const aliveAt = Math.max(
      item && !isOutdated && extent.generation <= inodeAge ? Math.max(age, inodeAge) : age,
      extent.generation,
    );
    const stored =
      aliveAt !== EXACT && extent.diskAddress !== 0
        ? oldExtents.data(extent.diskAddress, extent.diskLength)
        : undefined;
    const isLive = stored !== undefined && stored.generation <= aliveAt;
    if (extent.diskAddress !== 0 && aliveAt !== EXACT && !isLive)
      this.pointers.push({ tree, inode, extent, flags: item?.flags ?? 0, aliveAt });
    if (item && extent.generation > item.transid)
      notes.add('loss', 'its data is newer than its inode item: its times and exact size are lost', { tree, inode });
    if (!item || !isOutdated) return;
    const isStillOwn =
      isLive && oldExtents.holdersOf(stored).every((holder) => holder.owner === tree && holder.inode === inode);
    if (isStillOwn) return;
    this.noteOlder(tree, inode, age);
    if (extent.inline) subvolume.putInode(inode, { ...item, size: extent.end, byteCount: extent.end });
    else
      notes.add('doubt', 'its size is newer than some of its extents, so its contents may be of two versions', {
        tree,
        inode,
      });
  }

  private addsUp(subvolume: Subvolume, inode: number, item: InodeItem, extents: readonly FileExtent[]): boolean {
    if ([...subvolume.refs(inode)].length !== item.links) return false;
    const kind = kindOfMode(item.mode);
    if (kind === 'dir') return extents.length === 0 && folderSize(subvolume, inode) === item.size;
    const hasEntries = subvolume.tree.first(key(inode, ItemType.DIR_ITEM), key(inode, ItemType.DIR_INDEX, MAX_U64));
    return !hasEntries && countedTotal(extents) === item.byteCount;
  }
}
