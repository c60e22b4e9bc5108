// The part of a replay that concerns names. Where the log contradicts itself, the order of the steps gives Linux's result.
import type { ByteString } from '../base/byte-string.js';
import { safeNumber } from '../base/numbers.js';
import { decodeDirEntries, decodeInodeRefs, type DirEntry, type InodeRef, kindOfMode } from '../format/inode-items.js';
import { ItemType, key, ObjectId } from '../format/key.js';
import { deleteInode } from '../fs/write/items/delete-inode.js';
import { addName, findRef, removeEntry, removeName } from '../fs/write/items/names.js';
import { type Subvolume, TOP_FOLDER } from '../fs/read/subvolume.js';
import type { LoggedInode, SubvolumeLog } from './read-log.js';

function logsName(inode: LoggedInode | undefined, parent: number, name: ByteString): boolean {
  return inode?.refItems.some(({ refs }) => refs.some((ref) => ref.parent === parent && ref.name === name)) ?? false;
}

export class NameReplay {
  /** The inodes that the log has, or whose names changed. */
  readonly touched = new Set<number>();
  /** The last name that each inode lost. */
  readonly formerNames = new Map<number, ByteString>();
  private readonly uncounted = new Set<number>();

  constructor(
    private readonly subvolume: Subvolume,
    private readonly log: SubvolumeLog,
  ) {}

  /** An inode number that now stands for another kind of file: nothing of the old one may stay. */
  clearIfReused({ number, item }: LoggedInode): void {
    const stored = this.subvolume.findInode(number);
    if (!stored || number === TOP_FOLDER || kindOfMode(stored.mode) === kindOfMode(item.mode)) return;
    for (const ref of [...this.subvolume.refs(number)]) this.unlink(number, ref);
    this.delete(number);
  }

  /** Step 1: in the ranges that the log has completely, the entries that it lacks were deleted. */
  removeDeletedEntries({ number, completeRanges, entries }: LoggedInode): void {
    for (const { first, last } of completeRanges) {
      for (const item of this.subvolume.tree.items(
        key(number, ItemType.DIR_INDEX, first),
        key(number, ItemType.DIR_INDEX, last),
      )) {
        const index = safeNumber(item.key.offset);
        for (const entry of decodeDirEntries(item.data))
          if (entries.get(index)?.name !== entry.name) this.evict(number, entry, index);
      }
    }
  }

  /** Step 2: a logged entry makes room for itself. It is added here only if its inode's own references will not do so. */
  addEntries({ number: parent, entries }: LoggedInode): void {
    for (const [index, { location, name }] of entries) {
      const inode = Number(location.objectid);
      const ref = { parent, index, name };
      if (location.type !== ItemType.INODE_ITEM || inode === TOP_FOLDER || !this.subvolume.findInode(inode)) continue;
      const holder = this.subvolume.findEntry(parent, name);
      if (holder && holder.location.objectid !== inode) this.evict(parent, holder);
      const isThere = holder?.location.objectid === inode;
      if (!isThere && !logsName(this.log.inodes.get(inode), parent, name)) this.link(inode, ref);
    }
  }

  /** Step 3: each logged reference item replaces the stored one. A name in a folder that does not exist is ignored. */
  applyRefs({ number, refItems }: LoggedInode): void {
    this.touch(number);
    if (number === TOP_FOLDER) return;
    for (const { key: itemKey, refs } of refItems) {
      const wanted = refs.filter(({ parent }) => kindOfMode(this.subvolume.findInode(parent)?.mode ?? 0) === 'dir');
      if (wanted.length === 0) continue;
      const data = this.subvolume.tree.get(itemKey);
      for (const stored of data ? decodeInodeRefs(itemKey, data) : []) {
        if (!refs.some(({ parent, name }) => parent === stored.parent && name === stored.name))
          this.unlink(number, stored);
      }
      for (const ref of wanted)
        if (findRef(this.subvolume, number, ref.parent, ref.name)?.index !== ref.index) this.link(number, ref);
    }
  }

  /** Step 4: counts the names. An inode with none is deleted, unless `rescue` gives it one. */
  countLinks(rescue: (inode: number) => void): void {
    const { subvolume } = this;
    const countNames = (inode: number): number => [...subvolume.refs(inode)].length;
    for (const inode of this.uncounted) {
      this.uncounted.delete(inode);
      const item = subvolume.findInode(inode);
      if (!item) continue;
      if (countNames(inode) === 0) rescue(inode);
      const links = countNames(inode);
      if (links === 0) {
        this.delete(inode);
        continue;
      }
      subvolume.updateInode(inode, (stored) => (stored.links = links));
      subvolume.tree.delete(key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, inode));
    }
  }

  touch(inode: number): void {
    this.touched.add(inode);
    this.uncounted.add(inode);
  }

  /** Whatever has the name or the index loses it; and a folder, which has one name only, loses its old one. */
  private link(inode: number, ref: InodeRef): void {
    const { subvolume } = this;
    const byName = subvolume.findEntry(ref.parent, ref.name);
    if (byName) this.evict(ref.parent, byName);
    const byIndex = subvolume.entryAt(ref.parent, ref.index);
    if (byIndex) this.evict(ref.parent, byIndex, ref.index);
    if (kindOfMode(subvolume.inode(inode).mode) === 'dir')
      for (const old of [...subvolume.refs(inode)]) this.unlink(inode, old);
    addName(subvolume, inode, ref);
    this.touch(inode);
  }

  private unlink(inode: number, { parent, name }: Pick<InodeRef, 'parent' | 'name'>): boolean {
    this.touch(inode);
    this.formerNames.set(inode, name);
    return removeName(this.subvolume, inode, parent, name);
  }

  private evict(parent: number, { location, name }: DirEntry, knownIndex?: number): void {
    if (location.type === ItemType.INODE_ITEM && this.unlink(safeNumber(location.objectid), { parent, name })) return;
    const index = knownIndex ?? [...this.subvolume.entries(parent)].find((entry) => entry.name === name)?.index ?? 0;
    removeEntry(this.subvolume, { parent, index, name });
  }

  private delete(inode: number): void {
    for (const entry of this.subvolume.entries(inode)) this.evict(inode, entry, entry.index);
    deleteInode(this.subvolume, inode);
  }
}
