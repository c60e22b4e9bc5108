// Mends or drops single items. What depended on them is mended later, by inode.
import { DamageError, orDamage } from '../../../base/errors.js';
import { type Logical, MAX_U64, type U64 } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import {
  decodeDirEntries,
  encodeDirEntries,
  FILE_KINDS,
  InodeFlag,
  InodeItem,
  kindOfMode,
  PERMISSION_MASK,
  XATTR_ENTRY_TYPE,
} from '../../../format/inode-items.js';
import { nameHash } from '../../../format/key-hash.js';
import { formatKey, isFileTreeId, ItemType, type Key, MIN_KEY, ObjectId, TreeId } from '../../../format/key.js';
import { LEGACY_ROOT_ITEM_SIZE, RootItem } from '../../../format/root-items.js';
import type { Item } from '../../../format/tree-block.js';
import type { ItemFault } from '../../../format/tree-checker/context.js';
import { MISPLACED } from '../../../format/tree-checker/item-faults.js';
import type { Trust } from '../blocks/weigh-versions.js';
import type { RecoveryContext } from '../context.js';
import { betterExtent, fixFileExtent, isDisputed } from './fix-file-extent.js';
import { faultOfItem } from './item-fault.js';

const KNOWN_FLAGS = Object.values(InodeFlag).reduce((all, flag) => all | flag, 0);

function fixInodeItem(context: RecoveryContext, tree: U64, { key, data }: Item): Item {
  const item = InodeItem.decode(Buffer.concat([data], InodeItem.size));
  const { generation } = context.volume.superblock;
  const kind = kindOfMode(item.mode);
  if (!kind) context.unknownKinds.add(tree, Number(key.objectid));
  item.mode = FILE_KINDS[kind ?? 'file'].mode | (item.mode & PERMISSION_MASK);
  item.flags &= KNOWN_FLAGS & ~(kind === 'symlink' ? InodeFlag.IMMUTABLE | InodeFlag.APPEND : 0);
  item.roFlags = item.roFlags === 1 ? 1 : 0;
  item.generation = Math.min(item.generation, generation);
  item.transid = Math.min(item.transid, generation);
  // Still more than any file has, so that the inode's extents will give its size.
  item.size = Math.min(item.size, 2 ** 62);
  if (kind === 'dir') item.links = Math.min(item.links, 1);
  return { key: { ...key, offset: 0 }, data: InodeItem.encode(item) };
}

function fixXattrs({ key, data }: Item): Item | undefined {
  const entries = orDamage(() => decodeDirEntries(data));
  if (entries instanceof DamageError || entries.length === 0) return undefined;
  const fixed = entries.map((entry) => ({ ...entry, location: MIN_KEY, type: XATTR_ENTRY_TYPE }));
  return { key: { ...key, offset: nameHash(entries[0].name) }, data: encodeDirEntries(fixed) };
}

/** These repeat enough of themselves to be known by their data, when the type in their key is damaged. */
const TELLING_TYPES: readonly number[] = [ItemType.INODE_ITEM, ItemType.XATTR_ITEM, ItemType.EXTENT_DATA];

/** By item type, the fields whose right value nothing repeats. */
const GUESSED_FIELDS: Partial<Record<number, readonly string[]>> = {
  [ItemType.INODE_ITEM]: ['itemSize', 'mode', 'flags', 'roFlags'],
  [ItemType.XATTR_ITEM]: ['key'],
  [ItemType.EXTENT_DATA]: ['key', 'offset', 'length', 'itemSize'],
};

function inodeOf(tree: U64, { objectid }: Key): number | undefined {
  return isFileTreeId(tree) && typeof objectid === 'number' && objectid >= ObjectId.FIRST_FREE ? objectid : undefined;
}

/** Whether a user would miss it. */
function isContents({ key, data }: Item): boolean {
  if (key.type !== ItemType.EXTENT_DATA) return key.type === ItemType.XATTR_ITEM;
  return data.length !== FileExtentItem.size || FileExtentItem.get.diskAddress(data, 0) !== 0;
}

export class ItemFixer {
  private readonly overlaps: Range[];

  constructor(private readonly context: RecoveryContext) {
    this.overlaps = context.hinted('extent-overlap').flatMap(({ range }) => range ?? []);
  }

  /** For an item with no fault of its own. */
  needsFixing(tree: U64, item: Item, leaf: Logical): boolean {
    if (this.isUnwanted(tree, item, leaf)) return true;
    const { context } = this;
    return (
      pointsAtData(item) &&
      context.underused.has(FileExtentItem.get.diskAddress(item.data, 0)) &&
      isDisputed(context, item, leaf)
    );
  }

  /** For a key that two different items had. The first was kept. */
  noteRival(tree: U64, key: Key): void {
    const inode = inodeOf(tree, key);
    if (inode === undefined) return;
    this.context.suspects.add(tree, inode);
    this.context.notes.treesWithLoss.add(tree);
    if (TELLING_TYPES.includes(key.type))
      this.context.notes.add('doubt', `two items had the key ${formatKey(key)}, and the first was kept`, {
        tree,
        inode,
      });
  }

  /** Whether a sound item must go or change all the same. */
  private isUnwanted(tree: U64, item: Item, leaf: Logical): boolean {
    if (!isFileTreeId(tree)) return false;
    const { objectid, type } = item.key;
    // Above the inodes lie only orphans, and the inode number cache that Linux no longer has.
    if (typeof objectid !== 'number' || objectid < ObjectId.FIRST_FREE) return type !== ItemType.ORPHAN_ITEM;
    if (!pointsAtData(item)) return false;
    return (
      (this.context.underused.size > 0 && betterExtent(this.context, item, leaf) !== undefined) ||
      this.losesDispute(item)
    );
  }

  /** Gives the item, a mended one, or nothing. */
  fix(tree: U64, item: Item, leaf: Logical, trust: Trust): Item | undefined {
    const { context } = this;
    const inode = inodeOf(tree, item.key);
    if (tree === TreeId.CSUM) context.doubtedChecksums.push(item);
    if (trust === 'unverified' && !this.isCredible(tree, item)) return undefined;
    if (trust === 'unverified' && inode !== undefined) {
      context.suspects.add(tree, inode);
      context.notes.add('doubt', 'it comes from a block that could not be verified', { tree, inode });
    }
    const fault = this.faultOf(tree, item, leaf);
    const isSound = !fault && !this.isUnwanted(tree, item, leaf);
    const fixed = isSound ? item : this.corrected(tree, item, leaf, fault);
    if (trust !== 'older' && inode !== undefined && fixed && pointsAtData(fixed) && isDisputed(context, fixed, leaf))
      context.suspects.add(tree, inode, Number(fixed.key.offset));
    if (isSound) return item;
    this.note(tree, inode, item, fault, fixed !== undefined);
    if (inode !== undefined) context.suspects.add(tree, inode);
    if (!fixed && inode !== undefined) context.notes.treesWithLoss.add(tree);
    return fixed;
  }

  /** Data that the extent tree confirms in a block group of another kind is not the item's fault. It is moved later. */
  private faultOf(tree: U64, item: Item, leaf: Logical): ItemFault | undefined {
    const { context } = this;
    const fault = faultOfItem(context, tree, item);
    if (fault?.field !== 'diskAddress' || inodeOf(tree, item.key) === undefined) return fault;
    const { diskAddress, diskLength } = FileExtentItem.decode(item.data);
    if (!context.oldExtents.data(diskAddress, diskLength)?.isPossible || isDisputed(context, item, leaf)) return fault;
    context.hasMisplacedData = true;
    return undefined;
  }

  private corrected(tree: U64, item: Item, leaf: Logical, fault: ItemFault | undefined): Item | undefined {
    const isOfInode = inodeOf(tree, item.key) !== undefined;
    if (!isOfInode && isFileTreeId(tree)) return undefined;
    const types = isOfInode ? TELLING_TYPES : tree === TreeId.ROOT ? [ItemType.ROOT_ITEM] : [];
    const retyped = fault === MISPLACED ? types : [];
    const candidates = [
      this.candidateFor(tree, item, leaf),
      ...retyped.map((type) => ({ ...item, key: { ...item.key, type } })),
    ];
    return candidates.find((candidate) => {
      if (!candidate) return false;
      const left = faultOfItem(this.context, tree, candidate);
      // A root item's fields are mended together with its tree.
      const isSound = !left || (item.key.type === ItemType.ROOT_ITEM && left.field !== 'key');
      return isSound && !this.isUnwanted(tree, candidate, leaf);
    });
  }

  private note(tree: U64, inode: number | undefined, item: Item, fault: ItemFault | undefined, isFixed: boolean): void {
    const { type, offset } = item.key;
    const why =
      fault?.message ?? (type === ItemType.EXTENT_DATA ? 'the extent tree contradicts it' : 'Linux has no use for it');
    const message = `${isFixed ? 'corrected' : 'deleted'} the item ${formatKey(item.key)}: ${why}`;
    const isLoss = !isFixed && isContents(item);
    const isGuess = isFixed && GUESSED_FIELDS[type]?.includes(fault?.field ?? '');
    const kind = inode === undefined ? 'fix' : isLoss ? 'loss' : isGuess ? 'doubt' : 'fix';
    const start = Number(offset);
    const range =
      kind === 'loss' && pointsAtData(item)
        ? { start, end: start + FileExtentItem.get.length(item.data, 0) }
        : undefined;
    this.context.notes.add(kind, message, { tree, inode, range, isCorrection: isFixed || !fault });
  }

  private candidateFor(tree: U64, item: Item, leaf: Logical): Item | undefined {
    const { key, data } = item;
    switch (key.type) {
      case ItemType.INODE_ITEM:
        return fixInodeItem(this.context, tree, item);
      case ItemType.XATTR_ITEM:
        return fixXattrs(item);
      case ItemType.EXTENT_DATA:
        return fixFileExtent(this.context, item, leaf);
      case ItemType.ROOT_ITEM:
        return tree === TreeId.ROOT && data.length >= LEGACY_ROOT_ITEM_SIZE
          ? {
              key: key.objectid < ObjectId.FIRST_FREE || key.offset === MAX_U64 ? { ...key, offset: 0 } : key,
              data: Buffer.concat([data], RootItem.size),
            }
          : undefined;
      default:
        return undefined;
    }
  }

  /** Checksums are held against the data later, and a pointer with a wrong bit may lead anywhere. */
  private isCredible(tree: U64, item: Item): boolean {
    if (item.key.type === ItemType.EXTENT_CSUM) return false;
    if (!pointsAtData(item)) return true;
    const { oldExtents } = this.context;
    const { diskAddress, diskLength, generation } = FileExtentItem.decode(item.data);
    const stored = oldExtents.data(diskAddress, diskLength);
    return stored ? stored.generation <= generation : !oldExtents.isWhole && !faultOfItem(this.context, tree, item);
  }

  /** Of two pointers that overlap, the one that the extent tree knows stays; if it knows neither, the first. */
  private losesDispute({ data }: Item): boolean {
    const { oldExtents } = this.context;
    const { diskAddress, diskLength } = FileExtentItem.decode(data);
    const end = diskAddress + diskLength;
    return this.overlaps.some((other) => {
      if (other.start >= end || diskAddress >= other.end) return false;
      const isConfirmed = oldExtents.at(other.start)?.length === other.end - other.start;
      const isOther = other.start === diskAddress && other.end === end;
      return isOther ? !isConfirmed : isConfirmed && !oldExtents.data(diskAddress, diskLength);
    });
  }
}

function pointsAtData({ key, data }: Item): boolean {
  if (key.type !== ItemType.EXTENT_DATA || data.length !== FileExtentItem.size) return false;
  return FileExtentItem.get.type(data, 0) !== FileExtentType.INLINE && FileExtentItem.get.diskAddress(data, 0) !== 0;
}
