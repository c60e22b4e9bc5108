import { GroupFlag } from '../format/chunk-items.js';
import { ItemType, key, TreeId } from '../format/key.js';
import { RootItem } from '../format/root-items.js';
import { InodeTree } from '../fs/read/inode-tree.js';
import { Subvolume } from '../fs/read/subvolume.js';
import { rootItemInode } from '../fs/subvolume/roots.js';
import type { Transaction } from '../transaction/transaction.js';
import type { Forest } from '../tree/forest.js';
import { Tree } from '../tree/tree.js';
import { Journal } from './journal.js';
import { InodeLogger } from './log-inodes.js';
import { hasLog } from './log-trees.js';

/** The blocks that a log outgrows come back only with a commit, so it may take just this share of the metadata space. */
const SHARE_OF_METADATA = 1 / 4;
/** A change needs room in the log, and again when it is replayed, perhaps into leaves that are half full. */
const ROOM_PER_CHANGE = 3;

/** Makes single files durable without a commit, by a log that Linux replays too. Start it with its transaction. */
export class FsyncLog {
  private readonly forest: Forest;
  private readonly lastCommit: Forest;
  private readonly journal = new Journal();
  private readonly rootTree: Tree;
  private readonly logs = new Map<number, InodeTree>();
  private isUsable: boolean;
  private bytesWritten = 0;

  constructor(private readonly transaction: Transaction) {
    const { forest } = transaction;
    this.forest = forest;
    this.lastCommit = forest.lastCommit();
    this.rootTree = Tree.empty(TreeId.LOG, this.forest.blocks);
    // Changes that the journal missed, such as the replay of an older log, can only be committed.
    this.isUsable = !hasLog(forest) && forest.changedTrees().length === 0;
    forest.watch(this.journal.watcher);
  }

  /** Returns false where only a commit can make the inode durable. The caller must then commit. */
  fsync(subvolumeId: number, inode: number): boolean {
    const canLog = this.isUsable && this.canLog(subvolumeId);
    // An error from here on leaves the journal and the log out of step.
    this.isUsable = false;
    if (!canLog) return false;
    const log = this.logs.get(subvolumeId) ?? new InodeTree(Tree.empty(TreeId.LOG, this.forest.blocks));
    this.logs.set(subvolumeId, log);
    const { version } = log.tree;
    const [current, committed] = [this.forest, this.lastCommit].map((forest) => new Subvolume(forest, subvolumeId));
    const logger = new InodeLogger(current, committed, log, this.journal.pendingIn(subvolumeId));
    logger.fsync(inode);
    this.isUsable = !logger.needsCommit && (log.tree.version === version || this.write(subvolumeId, log.tree));
    return this.isUsable;
  }

  private canLog(subvolumeId: number): boolean {
    const { chunks, superblock } = this.forest.volume;
    const metadataSpace = [...chunks].reduce(
      (sum, { type, length }) => sum + (type & GroupFlag.METADATA ? length : 0),
      0,
    );
    const [now, then] = [this.forest, this.lastCommit].map((forest) => forest.findRoot(subvolumeId)?.item);
    return (
      this.journal.isComplete &&
      this.bytesWritten < metadataSpace * SHARE_OF_METADATA &&
      this.transaction.superblock.incompat === superblock.incompat &&
      !this.hasNewChunks &&
      !this.hasNewStripeExtents &&
      this.transaction.treeRoom.canSpare(this.transaction.changedBytes * ROOM_PER_CHANGE) &&
      now?.uuid === then?.uuid &&
      now?.otransid === then?.otransid
    );
  }

  /** After a power cut, nothing in them could be found. */
  private get hasNewChunks(): boolean {
    return this.forest.tree(TreeId.CHUNK).isChanged;
  }

  /** A log cannot hold them, and Linux could not read the data after its replay. */
  private get hasNewStripeExtents(): boolean {
    const [now, then] = [this.forest, this.lastCommit].map((forest) => forest.findRoot(TreeId.RAID_STRIPE)?.item);
    return (
      now?.generation !== then?.generation || this.forest.changedTrees().some(({ id }) => id === TreeId.RAID_STRIPE)
    );
  }

  private write(subvolumeId: number, log: Tree): boolean {
    const { generation, volume } = this.forest;
    this.seal(log);
    const item = RootItem.encode({
      inode: rootItemInode(volume.nodeSize),
      generation,
      generationV2: generation,
      address: log.root.address,
      level: log.root.level,
    });
    this.rootTree.put(key(TreeId.LOG, ItemType.ROOT_ITEM, subvolumeId), item);
    this.seal(this.rootTree);
    if (this.hasNewChunks) return false;
    this.transaction.commitLog(this.rootTree.root);
    return true;
  }

  /** A log's blocks are in no extent tree. Only the allocator of this transaction knows that they are taken. */
  private seal(tree: Tree): void {
    this.bytesWritten += this.transaction.writeUncounted(tree) * this.forest.volume.nodeSize;
  }
}
