// Loads the fsync log into memory, inode by inode. What cannot be read becomes a fault, and is left out.
import { DamageError, orDamage } from '../base/errors.js';
import { safeNumber, type U64 } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import {
  decodeDirEntries,
  decodeInodeRefs,
  type DirEntry,
  DirLogItem,
  InodeItem,
  type InodeRef,
} from '../format/inode-items.js';
import { isInodeNumber, isSubvolumeId, ItemType, type Key, MAX_KEY, MIN_KEY, ObjectId, TreeId } from '../format/key.js';
import { decodeRootItem } from '../format/root-items.js';
import type { BlockPointer, Item } from '../format/tree-block.js';
import { type ItemFault, treeCheckerOf } from '../format/tree-checker/context.js';
import { faultOfView, rulesOfTree } from '../format/tree-checker/item-faults.js';
import { ItemView } from '../format/tree-checker/item-view.js';
import { decodeFileExtent, type FileExtent } from '../fs/read/extent-map.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import { type Forest, rootPointer } from '../tree/forest.js';
import { readBlockAt, TreeWalk } from '../tree/tree-walk.js';
import { Tree } from '../tree/tree.js';
import type { LogFault } from './faults.js';
import { hasLog, logRootPointer } from './log-trees.js';

/** All that the log says of one inode. */
export interface LoggedInode {
  readonly number: number;
  /** With generation zero, the log says only that the inode exists. With no links, it is to be ignored. */
  item: InodeItem;
  readonly refItems: { readonly key: Key; readonly refs: readonly InodeRef[] }[];
  readonly xattrs: DirEntry[];
  /** A folder's entries, by index. */
  readonly entries: Map<number, DirEntry>;
  /** Ranges of indexes, both ends included, in which the folder has no other entries. */
  readonly completeRanges: { readonly first: U64; readonly last: U64 }[];
  extents: FileExtent[];
}

export interface SubvolumeLog {
  readonly id: number;
  readonly inodes: Map<number, LoggedInode>;
  readonly checksums: ChecksumItems;
  /** The inode numbers of which the log may say something that could not be read. */
  readonly unknown: RangeSet;
}

export interface Log {
  /** Without those of subvolumes that have been deleted. */
  readonly subvolumes: SubvolumeLog[];
  /** Its blocks, and the data that it points at. */
  readonly footprint: RangeSet;
  readonly faults: LogFault[];
}

export function isUnknown({ unknown }: SubvolumeLog, inode: number): boolean {
  return unknown.overlaps(inode, inode + 1);
}

export function readLog(forest: Forest): Log {
  const log: Log = { subvolumes: [], footprint: new RangeSet(), faults: [] };
  if (!hasLog(forest)) return log;
  const onLoss = (error: DamageError): void => {
    log.faults.push({
      stage: 'read',
      cause: error.message,
      consequence: 'the logs that this block lists are left out',
    });
  };
  for (const { key, data } of readableItems(forest, logRootPointer(forest), log.footprint, onLoss)) {
    if (key.objectid !== TreeId.LOG || key.type !== ItemType.ROOT_ITEM || !isSubvolumeId(key.offset)) continue;
    const root = orDamage(() => decodeRootItem(data));
    if (root instanceof DamageError) {
      onLoss(root);
      continue;
    }
    const isDeleted = !forest.findRoot(key.offset)?.item.refs;
    const subvolume = readSubvolumeLog(
      forest,
      key.offset,
      rootPointer(root),
      log.footprint,
      isDeleted ? [] : log.faults,
    );
    if (!isDeleted) log.subvolumes.push(subvolume);
  }
  return log;
}

const LOG_RULES = rulesOfTree(TreeId.LOG);

/** A replay would copy an item with a fault into a leaf that Linux then refuses. */
type LogItem = Item & { readonly fault: ItemFault | undefined };
type OnLoss = (error: DamageError, from: Key, before: Key) => void;

function* readableItems(forest: Forest, root: BlockPointer, footprint: RangeSet, onLoss: OnLoss): Generator<LogItem> {
  const rules = treeCheckerOf(forest.volume);
  const walk = new TreeWalk(forest.blocks, {
    read(place) {
      const block = readBlockAt(forest.blocks, place);
      const { address, bytes } = block;
      if (footprint.overlaps(address, address + 1)) throw new DamageError(`block ${address} is in the log twice`);
      footprint.add(address, address + bytes.length);
      return block;
    },
    onDamage: (error, { pointer, end }) => void onLoss(error, pointer.firstKey ?? MIN_KEY, end ?? MAX_KEY),
  });
  for (const { block } of walk.depthFirst({ tree: TreeId.LOG, pointer: root })) {
    if (block?.level !== 0) continue;
    const view = ItemView.of(block);
    for (let slot = 0; slot < block.count; slot++)
      yield { key: block.key(slot), data: block.data(slot), fault: faultOfView(rules, LOG_RULES, view.moveTo(slot)) };
  }
}

function readSubvolumeLog(
  forest: Forest,
  id: number,
  root: BlockPointer,
  footprint: RangeSet,
  faults: LogFault[],
): SubvolumeLog {
  // Logged checksum items may overlap. Entered in order into a tree of their own, they no longer do.
  const checksums = new ChecksumItems(Tree.empty(TreeId.LOG, forest.blocks));
  const log: SubvolumeLog = { id, inodes: new Map(), checksums, unknown: new RangeSet() };
  const lose = (cause: string, key: Key, first: number, last: number): void => {
    log.unknown.add(first, last + 1);
    const inodes =
      first === last
        ? `inode ${first}`
        : last > Number.MAX_SAFE_INTEGER
          ? `the inodes from ${first} on`
          : `the inodes ${first} to ${last}`;
    const consequence =
      key.objectid === ObjectId.EXTENT_CSUM
        ? 'data without checksums is left out'
        : `what was logged of ${inodes} is left out`;
    faults.push({
      stage: 'read',
      subvolume: id,
      key,
      inode: isInodeNumber(key.objectid) ? first : undefined,
      cause,
      consequence,
    });
  };
  const onLoss: OnLoss = (error, from, before) =>
    lose(
      error.message,
      from,
      Math.max(Number(from.objectid), ObjectId.FIRST_FREE),
      Number(before.objectid) - (before.type === ItemType.INODE_ITEM ? 1 : 0),
    );
  for (const item of readableItems(forest, root, footprint, onLoss)) {
    const number = Number(item.key.objectid);
    if (isUnknown(log, number) && item.key.type !== ItemType.EXTENT_CSUM) continue;
    const fault = item.fault ?? orDamage(() => addItem(log, item));
    if (fault) lose(fault.message, item.key, number, number);
  }
  for (const inode of log.inodes.values()) {
    for (const { diskAddress, diskLength } of inode.extents)
      if (diskAddress !== 0) footprint.add(diskAddress, diskAddress + diskLength);
    if (isUnknown(log, inode.number)) log.inodes.delete(inode.number);
  }
  return log;
}

function requireNames(refs: InodeRef[]): InodeRef[] {
  if (refs.some(({ name }) => /[/\0]/.test(name))) throw new DamageError('it holds an impossible name');
  return refs;
}

function addItem(log: SubvolumeLog, item: Item): void {
  const { key, data } = item;
  if (key.type === ItemType.EXTENT_CSUM) return log.checksums.put(safeNumber(key.offset), data);
  const number = safeNumber(key.objectid);
  if (key.type === ItemType.INODE_ITEM) {
    const inodeItem = InodeItem.decode(data);
    if (number < ObjectId.FIRST_FREE) throw new DamageError('it is no possible inode');
    safeNumber(inodeItem.size);
    log.inodes.set(number, {
      number,
      item: inodeItem,
      refItems: [],
      xattrs: [],
      entries: new Map(),
      completeRanges: [],
      extents: [],
    });
    return;
  }
  const inode = log.inodes.get(number);
  if (!inode) throw new DamageError('the log has no inode item for it');
  switch (key.type) {
    case ItemType.INODE_REF:
    case ItemType.INODE_EXTREF:
      inode.refItems.push({ key, refs: requireNames(decodeInodeRefs(key, data)) });
      break;
    case ItemType.XATTR_ITEM:
      inode.xattrs.push(...decodeDirEntries(data));
      break;
    // Before 5.17, Linux logged a folder's DIR_ITEM and DIR_LOG_ITEM too. They say the same as these two.
    case ItemType.DIR_INDEX:
      for (const entry of decodeDirEntries(data)) inode.entries.set(safeNumber(key.offset), entry);
      break;
    case ItemType.DIR_LOG_INDEX:
      inode.completeRanges.push({ first: key.offset, last: DirLogItem.decode(data).end });
      break;
    case ItemType.EXTENT_DATA:
      inode.extents.push(decodeFileExtent(item));
  }
}
