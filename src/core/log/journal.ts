import { getOrMake } from '../base/maps.js';
import type { U64 } from '../base/numbers.js';
import { isSubvolumeId, ItemType, type Key } from '../format/key.js';
import type { Watcher } from '../tree/tree.js';

/** Which items of one inode changed since it was last logged or committed. */
export class PendingInode {
  readonly refKeys = new Map<string, Key>();
  readonly extentOffsets = new Set<number>();
  readonly indexes = new Set<number>();
  /** The inode item, or an extended attribute. */
  isChanged = false;
  hasLostEntries = false;
  wasDeleted = false;
}

/** With more changes than this waiting, a commit is cheaper than remembering them. */
const MAX_CHANGES = 2_000_000;

/** Remembers what changes in the subvolumes, so that an fsync need not search for it. */
export class Journal {
  private readonly subvolumes = new Map<U64, Map<number, PendingInode>>();
  private changes = 0;

  get isComplete(): boolean {
    return this.changes <= MAX_CHANGES;
  }

  pendingIn(subvolume: U64): Map<number, PendingInode> {
    return getOrMake(this.subvolumes, subvolume, () => new Map());
  }

  readonly watcher: Watcher = ({ id }, key, isDeleted) => {
    const { objectid, type, offset } = key;
    if (!isSubvolumeId(id) || typeof objectid !== 'number') return;
    if (++this.changes > MAX_CHANGES) return this.subvolumes.clear();
    const pending = this.pendingIn(id);
    const inode = getOrMake(pending, objectid, () => new PendingInode());
    inode.isChanged = true;
    if (type === ItemType.INODE_ITEM) inode.wasDeleted ||= isDeleted;
    if (type === ItemType.INODE_REF || type === ItemType.INODE_EXTREF) inode.refKeys.set(`${type} ${offset}`, key);
    if (type === ItemType.EXTENT_DATA) inode.extentOffsets.add(Number(offset));
    if (type === ItemType.DIR_INDEX) {
      inode.indexes.add(Number(offset));
      inode.hasLostEntries ||= isDeleted;
    }
  };
}
