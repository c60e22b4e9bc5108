import { Leaves } from '../../alloc/reserve.js';
import { type ByteString, display } from '../../base/byte-string.js';
import type { Environment } from '../../base/environment.js';
import { unixError } from '../../base/errors.js';
import { hasFlag, MIB } from '../../base/numbers.js';
import { MAX_COMPRESSED_SIZE } from '../../format/file-extent-item.js';
import { isSubvolumeId } from '../../format/key.js';
import { RootFlag } from '../../format/root-items.js';
import type { Superblock } from '../../format/superblock.js';
import { Transaction } from '../../transaction/transaction.js';
import { DATA_TREES } from '../../tree/data-trees.js';
import type { Forest } from '../../tree/forest.js';
import type { Tree } from '../../tree/tree.js';
import { type FileNode, type FileSystem, nodeId } from '../read/file-system.js';
import type { Subvolume } from '../read/subvolume.js';

/** Each step drafts a few blocks at most, so this bounds the memory that drafts take. */
const STEPS_BETWEEN_COUNTS = 256;
const MAX_DRAFT_BYTES = 16 * MIB;

/** What every editing function works on. Changes gather in the forest until `commit`. */
export class EditContext {
  readonly forest: Forest;
  /** Lets a removal that is too large for the room that is left go on in several commits. */
  mayCommitEarly = false;
  protected maxDraftBytes = MAX_DRAFT_BYTES;
  private current: Transaction | undefined;
  private readonly writable = new WeakSet<Tree>();
  private readonly stamped = new Set<number>();
  /** Numbers that were freed since the last commit are not used again before the next: a log could not tell them apart. */
  private readonly inodeFloors = new Map<number, number>();
  private readonly indexFloors = new Map<string, number>();
  private steps = 0;
  /** Of the edit that is under way. */
  private reserveShare: number = Leaves.ALL;

  constructor(
    readonly fs: FileSystem,
    readonly environment: Environment,
    transaction?: Transaction,
  ) {
    this.forest = fs.forest;
    this.current = transaction;
  }

  /** Another one after each commit, so do not keep it. */
  get transaction(): Transaction {
    return (this.current ??= new Transaction(this.forest));
  }

  /** With the changes so far. */
  get superblock(): Superblock {
    return (this.current ?? this.forest.volume).superblock;
  }

  commit(): void {
    this.transaction.commit();
    this.current = undefined;
    this.stamped.clear();
    this.inodeFloors.clear();
    this.indexFloors.clear();
  }

  /** Commits, and lets `work` commit transactions of its own. All trees, and all nodes, must then be looked up anew. */
  commitAround(work: () => void): void {
    this.commit();

    try {
      work();
    } finally {
      this.forest.forgetTrees();
      this.current = undefined;
    }
  }

  /** Runs an edit that only takes away, and so may use the reserve of room for tree blocks, down to `share` of it. */
  removing(edit: () => void, share: number = Leaves.AFTER_REMOVAL): void {
    const outer = this.reserveShare;
    this.reserveShare = Math.min(outer, share);
    try {
      edit();
    } finally {
      this.reserveShare = outer;
    }
  }

  /** `path` is what the error names. */
  requireWritable({ id, tree }: Subvolume, path: ByteString): void {
    if (this.writable.has(tree)) return;
    if (hasFlag(this.forest.findRoot(id)?.item.flags ?? 0, RootFlag.READ_ONLY))
      throw unixError(
        'EROFS',
        display(path),
        `It is in the read-only subvolume ${id}. Edit a writable snapshot of that.`,
      );
    this.writable.add(tree);
  }

  makeReadOnly({ id, tree }: Subvolume): void {
    const root = this.forest.findRoot(id);
    if (!root || hasFlag(root.item.flags, RootFlag.READ_ONLY)) return;
    this.forest.putRoot({ key: root.key, item: { ...root.item, flags: root.item.flags + RootFlag.READ_ONLY } });
    this.writable.delete(tree);
  }

  /** Records in its root item that an inode of the subvolume changed, which `btrfs send` and others go by. */
  stamp({ id }: Subvolume): void {
    // Of all edits in a commit, the one that may use the least of the reserve counts.
    this.transaction.reserveShare = Math.max(this.transaction.reserveShare, this.reserveShare);
    const root = this.stamped.has(id) ? undefined : this.forest.findRoot(id);
    if (!root) return;
    this.stamped.add(id);
    const item = { ...root.item, ctransid: this.forest.generation, ctime: this.environment.now() };
    this.forest.putRoot({ key: root.key, item });
  }

  nextInodeNumber(subvolume: Subvolume): number {
    return Math.max(subvolume.nextInodeNumber(), this.inodeFloors.get(subvolume.id) ?? 0);
  }

  nextIndex(folder: FileNode): number {
    return Math.max(folder.subvolume.nextIndex(folder.inode), this.indexFloors.get(nodeId(folder)) ?? 0);
  }

  retireInode(node: FileNode): void {
    const { id } = node.subvolume;
    this.inodeFloors.set(id, Math.max(node.inode + 1, this.inodeFloors.get(id) ?? 0));
    this.indexFloors.delete(nodeId(node));
  }

  retireIndex(folder: FileNode, index: number): void {
    this.indexFloors.set(nodeId(folder), Math.max(index + 1, this.indexFloors.get(nodeId(folder)) ?? 0));
  }

  /** Long jobs call this after each small step, when all data that they wrote has its extent items. */
  boundMemory(bytesWritten = 0): void {
    if ((this.steps += 1 + bytesWritten / MAX_COMPRESSED_SIZE) < STEPS_BETWEEN_COUNTS) return;
    this.steps = 0;
    const { forest } = this;
    const trees = forest.changedTrees().filter(({ id }) => DATA_TREES.includes(id) || isSubvolumeId(id));
    const held = trees.reduce((sum, tree) => sum + tree.drafts().length + tree.departed.length, 0);
    if (held * forest.volume.nodeSize > this.maxDraftBytes) this.transaction.settle();
  }
}
