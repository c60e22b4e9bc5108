import { Allocator } from '../alloc/allocator.js';
import { BlockGroups } from '../alloc/block-groups.js';
import { chunkTreeUuidOf } from '../alloc/chunks.js';
import { type Occupancy, occupancyOnDisk } from '../alloc/occupancy.js';
import { COMMIT_BLOCKS, globalTreeBytes, Leaves } from '../alloc/reserve.js';
import { TreeRoom } from '../alloc/tree-room.js';
import type { Uuid } from '../base/environment.js';
import { invariant, unixError } from '../base/errors.js';
import { type Logical, MIB, type U64 } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import type { Advice } from '../base/remedy.js';
import type { Chunk } from '../format/chunk-items.js';
import { ExtentFlag, extentLength, type Reference } from '../format/extent-items.js';
import { hasFeature } from '../format/features.js';
import { isFileTreeId, isSubvolumeId, TreeId } from '../format/key.js';
import type { Superblock } from '../format/superblock.js';
import { DraftBlock, type TreeBlock } from '../format/tree-block.js';
import { type ExtentRecord, ExtentTree, type SoleData } from '../refs/extent-tree.js';
import { removeQuotaGroup } from '../refs/quota-groups.js';
import { limitWarnings } from '../refs/quota-limits.js';
import { Quotas } from '../refs/quotas.js';
import { BulkLoader } from '../tree/bulk-loader.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import { DATA_TREES, forgetData } from '../tree/data-trees.js';
import type { Forest } from '../tree/forest.js';
import { placeData } from '../tree/place-data.js';
import { type BadSector, readSectors } from '../tree/read-sectors.js';
import { mapStripeExtents, StripeExtents } from '../tree/stripe-extents.js';
import type { Tree } from '../tree/tree.js';
import { writeSuperblocks } from '../volume/write-superblocks.js';
import { BlockWriter } from './block-writer.js';
import { catchUpStaleDevices } from './catch-up.js';
import { DelayedRefs } from './delayed-refs.js';
import { nextSuperblock } from './next-superblock.js';
import { requireWritableForest } from './writable.js';

export interface TransactionOptions {
  /** Not to be allocated. Where there is a log, this must be given, and hold all that the log reaches. */
  readonly reserved?: RangeSet;
  /** For when the trees on disk cannot say what is in use. */
  readonly occupancy?: Occupancy;
  /** For a new chunk tree. */
  readonly chunkTreeUuid?: Uuid;
}

/** Each round of a commit changes far less than the one before. */
const MAX_ROUNDS = 1000;
const COPY_SIZE = 4 * MIB;
/** A derived extent tree is written each time it has grown by so many blocks. */
const LOADED_DRAFTS = 256;

/**
 * The one write path: it gives a forest's changes addresses that the last superblock and its log cannot reach, and
 * commits them. Until then the file system on disk is as it was. It serves for one commit.
 */
export class Transaction {
  /** What the commit's superblock is made from: change a label or a size here. */
  readonly superblock: Superblock;
  readonly groups: BlockGroups;
  readonly allocator: Allocator;
  readonly treeRoom: TreeRoom;
  private readonly delayedRefs: DelayedRefs;
  private readonly writer: BlockWriter;
  private readonly stripes: StripeExtents | undefined;
  readonly quotas: Quotas | undefined;
  /** The share of the reserve for tree blocks that the commit must leave, unless it takes none of their room. */
  reserveShare: number = Leaves.NOTHING;
  private readonly committedChunks: readonly Chunk[];
  private readonly droppedSubvolumes: number[] = [];
  private placedBlocks = 0;
  private fittingBytes = 0;

  constructor(
    readonly forest: Forest,
    options: TransactionOptions = {},
  ) {
    requireWritableForest(forest);
    invariant(forest.volume.superblock.logRoot === 0 || options.reserved, 'a log is not allocated over');
    const {
      occupancy = occupancyOnDisk(forest),
      reserved = new RangeSet(),
      chunkTreeUuid = chunkTreeUuidOf(forest),
    } = options;
    this.superblock = { ...forest.volume.superblock };
    this.committedChunks = [...forest.volume.chunks];
    this.groups = new BlockGroups(forest);
    this.quotas = Quotas.open(forest);
    this.allocator = new Allocator(forest, this.groups, occupancy, reserved, chunkTreeUuid);
    this.treeRoom = this.allocator.treeRoom;
    this.delayedRefs = new DelayedRefs(forest, this.groups, this.quotas);
    this.writer = new BlockWriter(forest, chunkTreeUuid);
    this.stripes = StripeExtents.of(forest);
    mapStripeExtents(forest);
  }

  /** About how many bytes of tree blocks the changes so far come to, written or not. */
  get changedBytes(): number {
    const { forest } = this;
    const drafts = forest.changedTrees().reduce((sum, { departed, growth }) => sum + departed.length + growth, 0);
    return (this.placedBlocks + drafts) * forest.volume.nodeSize;
  }

  /** Whether the changes so far should be committed while they still fit. Cheap enough to ask after each edit. */
  get isOutgrowingRoom(): boolean {
    const { changedBytes, forest } = this;
    const step = COMMIT_BLOCKS * forest.volume.nodeSize;
    if (changedBytes < this.fittingBytes + step) return false;
    this.fittingBytes = changedBytes;
    const needed = 2 * (changedBytes + step) + Math.min(globalTreeBytes(forest), changedBytes);
    return !this.treeRoom.canCommit(needed);
  }

  /** Turns an incompat feature on with this commit. */
  useFeature(feature: number): void {
    if (!hasFeature(this.superblock.incompat, feature))
      this.superblock.incompat = Number(this.superblock.incompat) + feature;
  }

  /**
   * Writes whole sectors as one new extent, and returns where. Only their start is written, but at least `minimum`
   * bytes, if there is no room for all in one piece. The extent lives as long as a file extent item points at it.
   */
  writeData(data: Uint8Array, { minimum = data.length, withChecksums = true } = {}): Range {
    const { volume } = this.forest;
    const range = this.writeBareData(data, minimum);
    const written = data.subarray(0, range.end - range.start);
    this.stripes?.add(range);
    if (withChecksums) {
      new ChecksumItems(this.forest.tree(TreeId.CSUM)).put(
        range.start,
        volume.checksum.ofSectors(written, volume.sectorSize),
      );
    }
    if (withChecksums || this.stripes) this.watchData(range);
    return range;
  }

  /** For a new file system, which loads its checksums and stripe extents in bulk. */
  writeBareData(data: Uint8Array, minimum: number): Range {
    const range = this.allocator.allocateData(data.length, minimum);
    this.forest.volume.write(range.start, data.subarray(0, range.end - range.start));
    return range;
  }

  /** Gives stripe extents to the logged data that needs them. Each range is within one data extent. */
  mapLoggedData(ranges: readonly Range[]): void {
    const { forest, stripes } = this;
    const unmapped = ranges.flatMap(({ start, end }) => [...forest.volume.chunks.unmapped(start, end)]);
    for (const extent of unmapped.length > 0 ? placeData(forest, unmapped).extents : []) stripes?.put(extent);
  }

  /** For data that has no extent item yet: its checksums and stripe extents go if nothing points at it in the end. */
  watchData({ start, end }: Range): void {
    this.delayedRefs.watchData(start, end - start);
  }

  /**
   * Fills an allocated range with the data at `from`. Each sector comes from a copy that matches its checksum, and
   * keeps that checksum, so one with no good copy stays known as bad. `onBadSector` may throw.
   */
  copyData(from: Logical, target: Range, onBadSector: (sector: BadSector, hasChecksum: boolean) => void): void {
    const { volume } = this.forest;
    const checksums = new ChecksumItems(this.forest.tree(TreeId.CSUM));
    const shift = target.start - from;
    const unwritten = volume.chunks.unmapped(from, target.end - shift);
    const buffer = Buffer.allocUnsafe(Math.min(COPY_SIZE, target.end - target.start));
    for (let address = from; address + shift < target.end; address += COPY_SIZE) {
      const bytes = buffer.subarray(0, target.end - shift - address);
      const runs = [...checksums.runs(address, address + bytes.length)];
      for (const bad of readSectors(volume, address, bytes, runs))
        onBadSector(
          bad,
          runs.some(({ start, end }) => start <= bad.address && bad.address < end),
        );
      volume.write(address + shift, bytes);
      for (const { start, sums } of runs) checksums.put(start + shift, sums);
      for (const { start, end } of runs) unwritten.remove(start, end);
    }
    // Linux would add a second stripe extent when it writes to what is preallocated, and then lose its way.
    for (const { start, end } of unwritten.gaps(from, target.end - shift))
      this.stripes?.add({ start: start + shift, end: end + shift });
  }

  /** Writes a copy of a block, with its owner, flags and generation, at a new address. `moveExtent` must follow. */
  copyBlock(treeId: U64, copy: DraftBlock): Logical {
    copy.setAddress(this.allocator.allocateBlock(treeId));
    this.writer.writeCopy(copy);
    return copy.address;
  }

  /** Gives an extent's record, with all its references, to its copy. */
  moveExtent(record: ExtentRecord, to: Logical): void {
    const { forest, groups } = this;
    const [from, length] = [Number(record.key.objectid), extentLength(record.key, forest.volume.nodeSize)];
    new ExtentTree(forest).move(from, to);
    if (record.item.flags & ExtentFlag.DATA) forgetData(forest, from, from + length);
    groups.account(from, -length);
    groups.account(to, length);
    this.quotas?.noteMoved(from, to, length);
  }

  /** For an extent tree that is derived anew: records an extent that is in use, with all its references. */
  loadExtent(record: ExtentRecord, refs: readonly Reference[]): void {
    new ExtentTree(this.forest).update(record, refs);
    this.groups.account(Number(record.key.objectid), extentLength(record.key, this.forest.volume.nodeSize));
    const tree = this.forest.tree(TreeId.EXTENT);
    if (tree.growth >= LOADED_DRAFTS) this.settleUnshared(tree);
  }

  /** Fills an empty extent tree with all data, in the order of its addresses. No pointer to data is counted afterwards. */
  loadData(extents: Iterable<SoleData>): void {
    this.delayedRefs.countsData = false;
    new ExtentTree(this.forest).loadData(extents, this.forest.generation, (address, length) =>
      this.groups.account(address, length),
    );
  }

  /** Fills a new tree from items in key order, and writes each block as soon as it is full. */
  bulkLoad(tree: Tree): BulkLoader {
    return new BulkLoader(tree, (draft) => {
      const block = this.seal(tree.id, draft);
      this.writer.writeSealed();
      return block;
    });
  }

  /**
   * Writes the drafts of the file, checksum and raid stripe trees, and counts their references. That frees their memory, and lets blocks be
   * shared. All data written so far must have its file extent items by now.
   */
  settle(): void {
    const trees = this.forest.changedTrees().filter((tree) => isFileTreeId(tree.id));
    for (const tree of trees) {
      this.sealTree(tree);
      this.delayedRefs.countBlock(tree.id, tree.root, 1);
    }
    this.writer.writeSealed();
    for (const tree of trees) {
      if (tree.departed.length > 0) this.backdateFreshSnapshot(tree.id);
      const formerRoot = this.forest.findRoot(tree.id)?.item.address;
      for (const block of tree.takeDeparted()) {
        if (block.address === formerRoot) this.delayedRefs.countBlock(tree.id, block, -1);
        this.delayedRefs.release(tree.id, block);
      }
      this.updateRootItem(tree);
    }
    this.delayedRefs.apply();
    for (const tree of this.forest.changedTrees()) if (DATA_TREES.includes(tree.id)) this.settleUnshared(tree);
  }

  /**
   * Gives a tree's drafts addresses and writes them, but tells the extent tree nothing: for a log, and for a repair,
   * which counts all references anew. Returns how many there were.
   */
  writeUncounted(tree: Tree): number {
    const drafts = tree.drafts();
    for (const draft of drafts) {
      draft.setAddress(this.allocator.allocateBlock(tree.id));
      const block = this.writer.seal(tree.id, draft);
      if (draft === tree.root) tree.setRoot(block);
    }
    tree.departed = [];
    this.writer.writeSealed();
    return drafts.length;
  }

  /** Makes the last commit's superblock name a log. Like Linux, only its first copy: the others stay as a way back. */
  commitLog({ address: logRoot, level: logRootLevel }: TreeBlock): void {
    const { volume } = this.forest;
    writeSuperblocks(volume, { ...volume.superblock, logRoot, logRootLevel }, this.forest.lastCommit().devItems(), 1);
    this.allocator.seal();
  }

  /** Forgets all changes to the forest, in which each tree is then a new object. It throws if a write has failed. */
  abort(): void {
    const { volume } = this.forest;
    volume.flush();
    volume.chunks.clear();
    for (const chunk of this.committedChunks) volume.chunks.set(chunk);
    this.forest.forgetTrees();
  }

  /** Starts a file tree that shares all blocks of `source` but the root. The caller gives it a root item. */
  shareTree(source: Tree, id: U64): Tree {
    this.settle();
    this.quotas?.noteWholeTree(source);
    return this.forest.createTree(id, source.root);
  }

  /** Frees all that only this file tree reaches. The caller removes its root item afterwards. */
  dropTree(tree: Tree): void {
    this.settle();
    this.quotas?.noteWholeTree(tree);
    this.delayedRefs.countBlock(tree.id, tree.root, -1);
    let isFreed = false;
    for (const block of tree.walk(() => isFreed)) isFreed = this.delayedRefs.release(tree.id, block);
    this.delayedRefs.apply();
    this.forest.forgetTree(tree.id);
    if (isSubvolumeId(tree.id)) this.droppedSubvolumes.push(tree.id);
  }

  commit(): void {
    const { forest } = this;
    this.countSpaceCacheData();
    this.settle();
    const warnings = this.quotas ? [...limitWarnings(forest, this.quotas.store())] : [];
    for (const id of this.droppedSubvolumes) removeQuotaGroup(forest, id);
    this.placeRemainingTrees();
    if (this.reserveShare > Leaves.NOTHING) this.keepReserve();
    for (const tree of forest.changedTrees()) {
      const blocks = tree.drafts().map((draft) => this.writer.seal(tree.id, draft));
      tree.setRoot(blocks[blocks.length - 1]);
    }
    this.writer.writeSealed();
    this.groups.unmapCuts();
    catchUpStaleDevices(forest);
    writeSuperblocks(forest.volume, nextSuperblock(forest, this.superblock, this.groups.growth), forest.devItems());
    this.allocator.afterCommit();
    for (const message of warnings) forest.volume.observer.warn(message);
  }

  /**
   * A snapshot's key has the generation in which it was taken, and when Linux deletes it, it takes no block up to that
   * generation for the snapshot's own. So one that is edited before its first commit must count as older.
   */
  private backdateFreshSnapshot(id: U64): void {
    const { forest } = this;
    const root = forest.findRoot(id);
    if (root?.key.offset !== forest.generation) return;
    forest.tree(TreeId.ROOT).delete(root.key);
    forest.putRoot({ key: { ...root.key, offset: forest.generation - 1 }, item: root.item });
  }

  private keepReserve(): void {
    const { allocator, groups, reserveShare, treeRoom } = this;
    const adds = reserveShare === Leaves.ALL;
    while (adds && groups.tookTreeRoom && treeRoom.secure()) this.placeRemainingTrees();
    // Dropping an empty group is a change too.
    this.placeRemainingTrees();
    if ((!groups.tookTreeRoom || treeRoom.leaves(reserveShare)) && (!adds || treeRoom.leavesRoomToReclaim())) return;
    const hint: Advice = adds
      ? ['What is left is kept for removing files.', allocator.fullHint]
      : ['Removing what a snapshot shares takes room.', { remedy: 'delete-snapshot' }];
    throw unixError('ENOSPC', 'allocating metadata', hint);
  }

  private settleUnshared(tree: Tree): void {
    this.sealTree(tree);
    this.writer.writeSealed();
    for (const block of tree.takeDeparted()) this.delayedRefs.countBlock(tree.id, block, -1);
    this.updateRootItem(tree);
  }

  private sealTree(tree: Tree): void {
    for (const draft of tree.drafts()) {
      const block = this.seal(tree.id, draft);
      if (draft === tree.root) tree.setRoot(block);
    }
  }

  /** Gives a draft that will not change again its address, and counts what it points at. */
  private seal(treeId: U64, draft: DraftBlock): TreeBlock {
    this.place(treeId, draft);
    const block = this.writer.seal(treeId, draft);
    if (isFileTreeId(treeId)) this.delayedRefs.countPointers(treeId, block, 1);
    return block;
  }

  /** The root tree holds the files of space cache v1. */
  private countSpaceCacheData(): void {
    const tree = this.forest.tree(TreeId.ROOT);
    // The superblock's generation is that of this tree's root, so that changes in any case.
    tree.rewritePath(tree.root.key(0));
    for (const block of tree.drafts()) if (block.level === 0) this.delayedRefs.countPointers(tree.id, block, 1);
    for (const { address, level } of tree.departed)
      if (level === 0) this.delayedRefs.countPointers(tree.id, tree.blocks.read(tree.id, { address }), -1);
  }

  /** Recording a block's address changes the trees that do the recording, so this goes round until they hold still. */
  private placeRemainingTrees(): void {
    for (let round = 0, placed = true; placed || !this.delayedRefs.isEmpty || !this.groups.isStored; round++) {
      invariant(round < MAX_ROUNDS, 'a commit comes to an end');
      this.delayedRefs.apply();
      this.groups.store();
      for (const tree of this.forest.changedTrees()) this.updateRootItem(tree);
      placed = false;
      for (const tree of this.forest.changedTrees()) {
        tree.stopMerging();
        for (const draft of tree.drafts().filter(({ address }) => address === 0)) {
          this.place(tree.id, draft);
          placed = true;
        }
        for (const block of tree.takeDeparted()) {
          this.delayedRefs.countBlock(tree.id, block, -1);
          // Its address is spent, and a zone must be written without gaps.
          if (block instanceof DraftBlock) this.writer.seal(tree.id, block);
        }
      }
    }
  }

  /** Outside file trees, a block's one reference is known as soon as its address is. */
  private place(treeId: U64, draft: DraftBlock): void {
    draft.setAddress(this.allocator.allocateBlock(treeId));
    this.placedBlocks++;
    this.delayedRefs.addBlock(treeId, draft);
    if (!isFileTreeId(treeId)) this.delayedRefs.countBlock(treeId, draft, 1);
  }

  /** Makes it say where the tree's root is now. */
  updateRootItem(tree: Tree): void {
    if (tree.id === TreeId.ROOT || tree.id === TreeId.CHUNK) return;
    const { generation, volume } = this.forest;
    const root = this.forest.findRoot(tree.id);
    invariant(root, 'a tree has a root item');
    const { address, level } = tree.root;
    const bytesUsed = Math.max(root.item.bytesUsed + tree.growth * volume.nodeSize, volume.nodeSize);
    tree.growth = 0;
    this.forest.putRoot({
      key: root.key,
      item: { ...root.item, address, level, generation, generationV2: generation, bytesUsed },
    });
  }
}
