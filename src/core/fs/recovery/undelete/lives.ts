// The files that a subvolume once had, each as the last leaf with its name knew it.
import type { ByteString } from '../../../base/byte-string.js';
import { decodeDirEntries, decodeInodeRefs, InodeItem } from '../../../format/inode-items.js';
import { isInodeNumber, ItemType } from '../../../format/key.js';
import type { Item, TreeBlock } from '../../../format/tree-block.js';
import { itemFault, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import { itemsOfPiece, type LeafPiece, spanOfBlock } from '../../../recovery/choose-leaves.js';
import { intersect, keyAfter, KeySpans } from '../../../recovery/key-spans.js';
import { type Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import type { AgedSpan, RecoveryContext } from '../context.js';
import { keysOfInode } from '../inodes/aged-inodes.js';
import { faultOfItem } from '../items/item-fault.js';

/** Linux gives out an inode number again, so a file is its number and the generation in which it was made. */
export interface Life {
  readonly inode: number;
  readonly item: InodeItem;
  readonly seenAt: number;
  /** When the next file with its number was made. */
  readonly until: number;
}

export interface FormerName {
  readonly parent: number;
  readonly name: ByteString;
  readonly seenAt: number;
}

/** Those in an inode's references. */
export function namesIn(items: readonly Item[], seenAt: number): FormerName[] {
  const refs = items.filter(({ key: { type } }) => type === ItemType.INODE_REF || type === ItemType.INODE_EXTREF);
  return refs
    .flatMap(({ key, data }) => decodeInodeRefs(key, data))
    .map(({ parent, name }) => ({ parent, name, seenAt }));
}

export class Lives {
  /** By inode number, the latest first. */
  readonly byInode = new Map<number, Life[]>();
  /** From the entries of folders, for where the inode's own items are gone. */
  readonly names = new Map<number, FormerName>();
  /** Of the files that still exist, but once had more names. */
  readonly formerLinks = new Map<number, FormerName[]>();

  constructor(
    private readonly context: RecoveryContext,
    private readonly subvolume: Subvolume,
  ) {
    const leaves = context.leavesOf(subvolume.id);
    let done = 0;
    for (const leaf of context.read(leaves)) {
      context.volume.observer.progress('Looking for deleted files', ++done, leaves.length);
      if (leaf.count === 0 || subvolume.tree.blockAt(leaf.key(0)).address === leaf.address) continue;
      for (let slot = 0; slot < leaf.count; slot++) this.add(leaf, slot);
    }
  }

  /** The inode that has the number now, if it had it by that generation too. */
  living(inode: number, generation: number): InodeItem | undefined {
    const item = this.subvolume.findInode(inode);
    return item && item.links > 0 && item.generation <= generation ? item : undefined;
  }

  at(inode: number, generation: number): Life | undefined {
    return this.byInode.get(inode)?.find(({ item }) => item.generation <= generation);
  }

  /** Its items but the entries of a folder, each span with the last generation in which it is known to have been so. */
  piecesOf({ inode, item, seenAt, until }: Life): { span: AgedSpan; items: Item[] }[] {
    const { context, subvolume } = this;
    const keys = keysOfInode(inode);
    const leaves = [...context.lineageOf(subvolume.id)]
      .flatMap(([owner, limit]) =>
        context.scanned.index.overlapping(owner, keys).filter(({ generation }) => generation <= limit),
      )
      .filter(({ level, generation }) => level === 0 && generation >= item.generation && generation < until)
      .sort((left, right) => right.generation - left.generation);
    const pieces = new KeySpans<LeafPiece>();
    const itemsIn = (piece: LeafPiece): Item[] =>
      itemsOfPiece(context.scanned, piece).filter((each) => !faultOfItem(context, subvolume.id, each));
    for (const leaf of leaves) {
      const piece = { ...intersect(keys, spanOfBlock(leaf)), knownAt: Math.min(leaf.generation, seenAt), leaf };
      if (pieces.gaps(piece).length === 0) continue;
      // What a leaf lacks may have gone with the file, and a later one with its inode item has seen it unlinked.
      const items = itemsIn(piece);
      if (items.length === 0 || (leaf.generation > seenAt && items[0].key.type === ItemType.INODE_ITEM)) continue;
      pieces.fill({ ...piece, from: items[0].key, end: keyAfter(items[items.length - 1].key) });
    }
    const isOwn = ({ key: { type } }: Item): boolean => type !== ItemType.DIR_ITEM && type !== ItemType.DIR_INDEX;
    return Array.from(pieces, (piece) => ({ span: piece, items: itemsIn(piece).filter(isOwn) }));
  }

  private refsAfter(leaf: TreeBlock, inodeSlot: number): FormerName[] {
    const isOwn = (item: Item): boolean =>
      item.key.objectid === leaf.objectid(inodeSlot) && !faultOfItem(this.context, this.subvolume.id, item);
    return namesIn(leaf.items().filter(isOwn), leaf.generation);
  }

  private add(leaf: TreeBlock, slot: number): void {
    const [objectid, type, seenAt] = [leaf.objectid(slot), leaf.type(slot), leaf.generation];
    if (!isInodeNumber(objectid) || (type !== ItemType.INODE_ITEM && type !== ItemType.DIR_INDEX)) return;
    if (itemFault(this.context.before.checker, rulesOfTree(this.subvolume.id), leaf, slot)) return;
    if (type === ItemType.DIR_INDEX) {
      const [{ location, name }] = decodeDirEntries(leaf.data(slot));
      const inode = Number(location.objectid);
      if (location.type === ItemType.INODE_ITEM && !this.names.has(inode) && !this.living(inode, seenAt))
        this.names.set(inode, { parent: objectid, name, seenAt });
      return;
    }
    const item = InodeItem.decode(leaf.data(slot));
    const lives = this.byInode.get(objectid) ?? [];
    if (item.links === 0 || objectid === TOP_FOLDER || lives.some((life) => life.item.generation <= item.generation))
      return;
    const living = this.living(objectid, seenAt);
    // In the middle of a deletion, a name may be gone before its count.
    if (living && item.links > Math.max(living.links, this.formerLinks.get(objectid)?.length ?? 0))
      this.formerLinks.set(objectid, this.refsAfter(leaf, slot));
    if (living) return;
    const successor = lives.at(-1)?.item ?? this.living(objectid, Infinity);
    const until = Math.max(successor?.generation ?? this.context.forest.generation, seenAt + 1);
    this.byInode.set(objectid, [...lives, { inode: objectid, item, seenAt, until }]);
  }
}
