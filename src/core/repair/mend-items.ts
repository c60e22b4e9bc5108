// Mends or drops single items. What depended on them is mended later, by inode.
import { DamageError, orDamage } from '../base/errors.js';
import { alignDown, type Logical, MAX_U64, type U64 } from '../base/numbers.js';
import type { ItemFault } from '../check/item-rules.js';
import { nameHash } from '../format/checksum.js';
import { FileExtentItem, FileExtentType } from '../format/file-extent-item.js';
import {
  decodeDirEntries,
  encodeDirEntries,
  FILE_KINDS,
  InodeFlag,
  InodeItem,
  kindOfMode,
  PERMISSION_MASK,
  XATTR_ENTRY_TYPE,
} from '../format/inode-items.js';
import { formatKey, isFileTreeId, ItemType, MIN_KEY, ObjectId, TreeId } from '../format/key.js';
import { LEGACY_ROOT_ITEM_SIZE, RootItem } from '../format/root-items.js';
import type { Item } from '../format/tree-block.js';
import { faultOfItem } from './item-fault.js';
import { betterExtent, mendFileExtent } from './mend-file-extent.js';
import type { Trust } from './salvage.js';
import type { Workshop } from './workshop.js';

const KNOWN_FLAGS = Object.values(InodeFlag).reduce((all, flag) => all | flag, 0);

function mendInodeItem(workshop: Workshop, tree: U64, { key, data }: Item): Item {
  const item = InodeItem.decode(Buffer.concat([data], InodeItem.size));
  const { generation } = workshop.volume.superblock;
  const kind = kindOfMode(item.mode);
  if (!kind) workshop.unknownKinds.add(`${tree}:${key.objectid}`);
  item.mode = FILE_KINDS[kind ?? 'file'].mode | (item.mode & PERMISSION_MASK);
  item.flags &= KNOWN_FLAGS & ~(kind === 'symlink' ? InodeFlag.IMMUTABLE | InodeFlag.APPEND : 0);
  item.roFlags = item.roFlags === 1 ? 1 : 0;
  item.generation = Math.min(item.generation, generation);
  item.transid = Math.min(item.transid, generation);
  if (kind === 'dir') item.links = Math.min(item.links, 1);
  return { key: { ...key, offset: 0 }, data: InodeItem.encode(item) };
}

function mendXattrs({ key, data }: Item): Item | undefined {
  const entries = orDamage(() => decodeDirEntries(data));
  if (entries instanceof DamageError || entries.length === 0) return undefined;
  const mended = entries.map((entry) => ({ ...entry, location: MIN_KEY, type: XATTR_ENTRY_TYPE }));
  return { key: { ...key, offset: nameHash(entries[0].name) }, data: encodeDirEntries(mended) };
}

export class ItemMender {
  private readonly disputed: { start: number; end: number }[];

  constructor(private readonly workshop: Workshop) {
    this.disputed = workshop.found('extent-overlap').flatMap(({ range }) => range ?? []);
  }

  /** Whether a sound item must go or change all the same. */
  isUnwanted(tree: U64, item: Item, leaf: Logical): boolean {
    if (!isFileTreeId(tree)) return false;
    const { objectid, type } = item.key;
    // Above the inodes lie only orphans, and the inode number cache that Linux no longer has.
    if (typeof objectid !== 'number' || objectid < ObjectId.FIRST_FREE) return type !== ItemType.ORPHAN_ITEM;
    if (type !== ItemType.EXTENT_DATA || !pointsAtData(item)) return false;
    return betterExtent(this.workshop, item, leaf) !== undefined || this.losesDispute(item);
  }

  /** Gives the item, a mended one, or nothing. */
  mend(tree: U64, item: Item, leaf: Logical, trust: Trust): Item | undefined {
    const { workshop } = this;
    const { objectid, type } = item.key;
    const inode =
      isFileTreeId(tree) && typeof objectid === 'number' && objectid >= ObjectId.FIRST_FREE ? objectid : undefined;
    if (trust !== 'exact' && !this.isCredible(item, trust)) return undefined;
    if (trust !== 'exact' && inode !== undefined) {
      workshop.suspect(tree, inode);
      workshop.notes.add(
        'doubt',
        trust === 'older' ? 'it is as an earlier commit had it' : 'it comes from a block with a bad checksum',
        { tree, inode },
      );
    }
    const fault = faultOfItem(workshop, tree, item);
    if (!fault && !this.isUnwanted(tree, item, leaf)) return item;
    if (inode !== undefined) workshop.suspect(tree, inode);
    const candidate = inode === undefined && isFileTreeId(tree) ? undefined : this.candidateFor(tree, item, leaf);
    const left = candidate && faultOfItem(workshop, tree, candidate);
    // A root item's fields are mended together with its tree.
    const isSound = !left || (type === ItemType.ROOT_ITEM && left.field !== 'key');
    const mended =
      candidate && isSound && !(type === ItemType.EXTENT_DATA && this.isUnwanted(tree, candidate, leaf))
        ? candidate
        : undefined;
    this.note(tree, inode, item, fault, mended !== undefined);
    if (!mended && inode !== undefined) workshop.notes.treesWithLoss.add(tree);
    if (!mended && tree === TreeId.CSUM) workshop.mayLackChecksums = true;
    return mended;
  }

  private note(
    tree: U64,
    inode: number | undefined,
    item: Item,
    fault: ItemFault | undefined,
    isMended: boolean,
  ): void {
    const { type, offset } = item.key;
    const why =
      fault?.message ?? (type === ItemType.EXTENT_DATA ? 'the extent tree contradicts it' : 'Linux has no use for it');
    const message = `${isMended ? 'corrected' : 'deleted'} the item ${formatKey(item.key)}: ${why}`;
    const isContents =
      type === ItemType.EXTENT_DATA &&
      (item.data.length !== FileExtentItem.size || FileExtentItem.decode(item.data).diskAddress !== 0);
    const isGuess = isContents && ['key', 'offset', 'length'].includes(fault?.field ?? '');
    const kind =
      inode === undefined
        ? 'fix'
        : isMended
          ? isGuess
            ? 'doubt'
            : 'fix'
          : isContents || type === ItemType.XATTR_ITEM
            ? 'loss'
            : 'fix';
    const start = Number(offset);
    const range =
      kind === 'loss' && isContents && pointsAtData(item)
        ? { start, end: start + FileExtentItem.decode(item.data).length }
        : undefined;
    this.workshop.notes.add(kind, message, { tree, inode, range });
  }

  private candidateFor(tree: U64, item: Item, leaf: Logical): Item | undefined {
    const { key, data } = item;
    switch (key.type) {
      case ItemType.INODE_ITEM:
        return mendInodeItem(this.workshop, tree, item);
      case ItemType.XATTR_ITEM:
        return mendXattrs(item);
      case ItemType.EXTENT_DATA:
        return mendFileExtent(this.workshop, item, leaf);
      case ItemType.ROOT_ITEM:
        return tree === TreeId.ROOT && data.length >= LEGACY_ROOT_ITEM_SIZE
          ? {
              key: key.objectid < ObjectId.FIRST_FREE || key.offset === MAX_U64 ? { ...key, offset: 0 } : key,
              data: Buffer.concat([data], RootItem.size),
            }
          : undefined;
      case ItemType.EXTENT_CSUM:
        return { key, data: data.subarray(0, alignDown(data.length, this.workshop.volume.checksum.size)) };
      default:
        return undefined;
    }
  }

  /** Checksums are better made anew, old entries would bring deleted names back, and old pointers may lead anywhere. */
  private isCredible(item: Item, trust: Trust): boolean {
    const { type } = item.key;
    if (type === ItemType.EXTENT_CSUM) return false;
    if (trust === 'older' && (type === ItemType.DIR_ITEM || type === ItemType.DIR_INDEX)) return false;
    if (type !== ItemType.EXTENT_DATA || !pointsAtData(item)) return true;
    const { oldExtents } = this.workshop;
    const { diskAddress, diskLength, generation } = FileExtentItem.decode(item.data);
    return (
      oldExtents.hasData(diskAddress, diskLength) &&
      (oldExtents.byAddress.get(diskAddress)?.item.generation ?? 0) <= generation
    );
  }

  /** Of two pointers that overlap, the one that the extent tree knows stays; if it knows neither, the first. */
  private losesDispute({ data }: Item): boolean {
    const { oldExtents } = this.workshop;
    const { diskAddress, diskLength } = FileExtentItem.decode(data);
    const end = diskAddress + diskLength;
    return this.disputed.some((other) => {
      if (other.start >= end || diskAddress >= other.end) return false;
      const isConfirmed = oldExtents.byAddress.get(other.start)?.length === other.end - other.start;
      const isOther = other.start === diskAddress && other.end === end;
      return isOther ? !isConfirmed : isConfirmed && !oldExtents.hasData(diskAddress, diskLength);
    });
  }
}

function pointsAtData({ data }: Item): boolean {
  if (data.length !== FileExtentItem.size) return false;
  return FileExtentItem.get.type(data, 0) !== FileExtentType.INLINE && FileExtentItem.get.diskAddress(data, 0) !== 0;
}
