import { MAX_U64 } from '../base/numbers.js';
import { decodeInodeRefs, DirLogItem, kindOfMode } from '../format/inode-items.js';
import { ItemType, key, type Key } from '../format/key.js';
import type { InodeTree } from '../fs/read/inode-tree.js';
import type { Subvolume } from '../fs/read/subvolume.js';
import type { PendingInode } from './journal.js';
import { logExtents } from './log-extents.js';

/**
 * One fsync in one subvolume. A name is logged with both its ends, the folder's entry and the inode; and a folder that
 * lost a name with all its changes, since the name may be in use again. So the log always holds a state that once was.
 */
export class InodeLogger {
  /** Set where no log could be right. */
  needsCommit = false;
  private readonly queue: (() => void)[] = [];

  constructor(
    private readonly current: Subvolume,
    private readonly committed: InodeTree,
    private readonly log: InodeTree,
    private readonly pending: Map<number, PendingInode>,
  ) {}

  /** The inode, its changed entries if it is a folder, and the paths that lead to it. */
  fsync(inode: number): void {
    this.queue.push(
      () => this.logWhole(inode),
      () => this.logAncestors(inode),
    );
    for (let step = this.queue.pop(); step && !this.needsCommit; step = this.queue.pop()) step();
  }

  private logWhole(inode: number): void {
    const pending = this.pending.get(inode);
    if (!pending) return;
    for (const index of [...pending.indexes]) this.logEntry(inode, index);
    pending.hasLostEntries = false;
    this.logInode(inode);
  }

  /** Also keeps two moves of folders from being logged without each other, which could make a cycle. */
  private logAncestors(inode: number): void {
    const parents = new Set(Array.from(this.current.refs(inode), ({ parent }) => parent));
    for (const folder of parents) {
      if (this.pending.get(folder)?.refKeys.size) this.logInode(folder);
      for (const { parent } of this.current.refs(folder)) parents.add(parent);
    }
  }

  /** `withTargets` logs the inodes that the entry names or named, and all that is new below them. */
  private logEntry(folder: number, index: number, withTargets = true): void {
    if (!this.pending.get(folder)?.indexes.delete(index)) return;
    const [now, logged, committed] = [this.current, this.log, this.committed].map((inodes) =>
      inodes.entryAt(folder, index),
    );
    for (const entry of [now, logged, committed]) {
      if (entry?.location.type === ItemType.ROOT_ITEM) this.needsCommit = true;
      else if (entry && withTargets) this.queue.push(() => this.logWhole(Number(entry.location.objectid)));
    }
    this.copy(key(folder, ItemType.DIR_INDEX, index));
    // A range of one index, so that the log grows with the deletes and not with the folder.
    if (committed) this.log.tree.put(key(folder, ItemType.DIR_LOG_INDEX, index), DirLogItem.encode({ end: index }));
    this.queue.push(() => this.logInode(folder));
  }

  private logInode(inode: number): void {
    const pending = this.pending.get(inode);
    if (!pending?.isChanged) return;
    pending.isChanged = false;
    const item = this.current.findInode(inode);
    // A replay cannot tell a reused number from the inode that had it.
    const isNew = item?.generation === this.current.forest.generation;
    if (isNew && (this.committed.findInode(inode) || (pending.wasDeleted && this.log.findInode(inode))))
      this.needsCommit = true;
    pending.wasDeleted = false;
    if (pending.hasLostEntries) this.logWhole(inode);
    for (const refKey of pending.refKeys.values()) this.logRefs(refKey);
    if (item && kindOfMode(item.mode) === 'dir' && pending.refKeys.size > 0)
      this.queue.push(() => this.logAncestors(inode));
    pending.refKeys.clear();
    if (!item) return this.log.tree.deleteRange(key(inode, 0), key(inode, 255, MAX_U64));
    this.log.putInode(inode, item);
    this.log.tree.deleteRange(key(inode, ItemType.XATTR_ITEM), key(inode, ItemType.XATTR_ITEM, MAX_U64));
    for (const xattr of this.current.tree.itemsOfType(inode, ItemType.XATTR_ITEM))
      this.log.tree.put(xattr.key, xattr.data);
    if (kindOfMode(item.mode) !== 'dir')
      logExtents(this.current, this.committed, this.log, inode, pending.extentOffsets);
    pending.extentOffsets.clear();
  }

  /** The entries of the names that the item has now, had in the log, or had in the last commit. */
  private logRefs(refKey: Key): void {
    for (const { tree } of [this.current, this.log, this.committed]) {
      const data = tree.get(refKey);
      for (const { parent, index } of data ? decodeInodeRefs(refKey, data) : [])
        this.queue.push(() => this.logName(parent, index));
    }
    this.copy(refKey);
  }

  private logName(folder: number, index: number): void {
    if (this.pending.get(folder)?.hasLostEntries) this.logWhole(folder);
    else this.logEntry(folder, index, false);
  }

  private copy(itemKey: Key): void {
    const data = this.current.tree.get(itemKey);
    if (data) this.log.tree.put(itemKey, data);
    else this.log.tree.delete(itemKey);
  }
}
