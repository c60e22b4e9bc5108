import { DamageError, REPAIR_HINT } from '../base/errors.js';
import { getOrMake } from '../base/maps.js';
import type { Logical, U64 } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { BlockGroupItem, type Chunk, GroupFlag } from '../format/chunk-items.js';
import { CompatRo, hasFeature } from '../format/features.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../format/key.js';
import type { TreeBlock } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import type { TreeReader } from '../tree/tree-reader.js';
import { isOnWritableDevices } from './chunks.js';
import { type Cut, recordCut, remainderOf } from './cuts.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { decodeFreeSpace, storedFreeSpaceItems, storeFreeSpace, validFreeSpaceTree } from './free-space-tree.js';
import { deleteSpaceCache, spaceCacheOf, voidSpaceCache } from './space-cache-v1.js';

/** The tree that holds the block group items. */
function blockGroupTree(forest: Forest): Tree {
  return forest.tree(
    hasFeature(forest.volume.superblock.compatRo, CompatRo.BLOCK_GROUP_TREE) ? TreeId.BLOCK_GROUP : TreeId.EXTENT,
  );
}

export function blockGroupKey(chunk: Chunk): Key {
  return key(chunk.start, ItemType.BLOCK_GROUP_ITEM, chunk.length);
}

function encodeBlockGroup(chunk: Chunk, used: number): Buffer {
  return BlockGroupItem.encode({ used, chunkObjectid: ObjectId.FIRST_CHUNK, flags: chunk.type });
}

function usedBytesAt(leaf: TreeBlock, slot: number | undefined, chunk: Chunk): number {
  if (slot === undefined || leaf.dataSize(slot) < BlockGroupItem.size)
    throw new DamageError(`the chunk at ${chunk.start} has no block group item`, REPAIR_HINT);
  return BlockGroupItem.get.used(leaf.bytes, leaf.dataAt(slot));
}

export function usedBytes(forest: Forest, chunk: Chunk): number {
  const leaf = blockGroupTree(forest).blockAt(blockGroupKey(chunk));
  return usedBytesAt(leaf, leaf.slotOf(blockGroupKey(chunk)), chunk);
}

/** `usedBytes` for many groups in a row, whose items often share a leaf. The trees must not change meanwhile. */
export function usedBytesReader(forest: Forest): (chunk: Chunk) => number {
  let tree: TreeReader | undefined;
  let leaf: TreeBlock | undefined;
  return (chunk) => {
    const wanted = blockGroupKey(chunk);
    const slot = leaf?.slotOf(wanted);
    if (leaf && slot !== undefined) return usedBytesAt(leaf, slot, chunk);
    // A read that fails leaves other bytes in the leaf's buffer.
    leaf = undefined;
    leaf = (tree ??= blockGroupTree(forest).forOnePass()).blockAt(wanted);
    return usedBytesAt(leaf, leaf.slotOf(wanted), chunk);
  };
}

interface Group {
  used: number;
  /** Undefined without a free space tree. */
  readonly free: RangeSet | undefined;
  cut?: Cut;
}

/** Keeps block group items, the free space tree and space cache v1 in step with the extents that come and go. */
export class BlockGroups {
  /** By how much the superblock's `bytesUsed` changes. */
  growth = 0;
  private treeGrowth = 0;
  private readonly groups = new Map<Chunk, Group>();
  private readonly unstored = new Set<Chunk>();
  private readonly added: Chunk[] = [];
  // The allocator makes cuts while drafts get their addresses, when no draft may vanish. So they wait for `store`.
  private readonly unstoredCuts: Cut[] = [];
  private readonly unwantedCaches = new Set<U64>();

  constructor(private readonly forest: Forest) {}

  get isStored(): boolean {
    return this.unstored.size === 0 && this.unwantedCaches.size === 0;
  }

  /** Whether the group is as the last commit left it. */
  isUntouched(chunk: Chunk): boolean {
    return !this.groups.has(chunk);
  }

  /** Whether there is less room for tree blocks than the last commit left. */
  get tookTreeRoom(): boolean {
    return this.treeGrowth > 0 || this.added.some(({ type }) => !(type & GroupFlag.METADATA));
  }

  /** With the changes so far. */
  usedBytes(chunk: Chunk): number {
    return this.groups.get(chunk)?.used ?? usedBytes(this.forest, chunk);
  }

  /** For a new chunk. */
  add(chunk: Chunk): void {
    const whole = new RangeSet([{ start: chunk.start, end: chunk.start + chunk.length }]);
    this.groups.set(chunk, { used: 0, free: validFreeSpaceTree(this.forest) && whole });
    this.unstored.add(chunk);
    this.added.push(chunk);
  }

  /** Shortens or removes a chunk with this commit, by which time nothing may be left in the part that goes. */
  cut(cut: Cut): void {
    const { chunk } = cut;
    this.groupOf(chunk).cut = cut;
    this.unstoredCuts.push(cut);
    this.unstored.add(chunk);
    const cache = spaceCacheOf(this.forest, chunk.start);
    if (cache) this.dropSpaceCache(cache.objectid);
  }

  /** Deletes a space cache v1 with this commit. */
  dropSpaceCache(inode: U64): void {
    this.unwantedCaches.add(inode);
  }

  /** An extent came or, if `bytes` is negative, went. */
  account(address: Logical, bytes: number): void {
    const chunk = this.forest.volume.chunks.at(address);
    const group = this.groupOf(chunk);
    group.used += bytes;
    this.growth += bytes;
    if (chunk.type & GroupFlag.METADATA && isOnWritableDevices(this.forest.volume, chunk)) this.treeGrowth += bytes;
    if (group.used < 0 || group.used > chunk.length) {
      throw new DamageError(`the block group at ${chunk.start} has a wrong count of used bytes`, REPAIR_HINT);
    }
    if (bytes > 0) group.free?.remove(address, address + bytes);
    else group.free?.add(address, address - bytes);
    this.unstored.add(chunk);
  }

  store(): void {
    const { forest } = this;
    for (const inode of this.unwantedCaches)
      deleteSpaceCache(forest, inode, (address, length) => this.account(address, -length));
    this.unwantedCaches.clear();
    for (const cut of this.unstoredCuts.splice(0)) this.storeCut(cut);
    for (const [whole, { used, free, cut }] of this.groups) {
      const chunk = cut ? remainderOf(cut) : whole;
      if (!this.unstored.delete(whole) || !chunk) continue;
      free?.remove(chunk.start + chunk.length, whole.start + whole.length);
      blockGroupTree(forest).put(blockGroupKey(chunk), encodeBlockGroup(chunk, used));
      if (free) storeFreeSpace(forest.tree(TreeId.FREE_SPACE), chunk, free);
      voidSpaceCache(forest, chunk.start);
    }
  }

  /** Takes what was cut out of the chunk map, once all is written and the last commit need not be read any more. */
  unmapCuts(): void {
    const { volume } = this.forest;
    const groups = [...this.groups.values()];
    const cuts = groups.flatMap(({ cut }) => (cut && volume.chunks.find(cut.chunk.start) === cut.chunk ? [cut] : []));
    if (cuts.length === 0) return;
    volume.flush();
    for (const { chunk, keep } of cuts) {
      const [left] = new ExtentTree(this.forest).ranges(chunk.start + keep, chunk.start + chunk.length);
      if (left || this.groupOf(chunk).used > keep)
        throw new DamageError(`the block group at ${chunk.start} holds more than any tree points at`, REPAIR_HINT);
    }
    for (const cut of cuts) {
      const rest = remainderOf(cut);
      if (rest) volume.chunks.set(rest);
      else volume.chunks.delete(cut.chunk);
    }
  }

  private storeCut(cut: Cut): void {
    const { forest } = this;
    recordCut(forest, cut, this.added);
    blockGroupTree(forest).delete(blockGroupKey(cut.chunk));
    const tree = validFreeSpaceTree(forest);
    if (tree) for (const item of storedFreeSpaceItems(tree, cut.chunk)) tree.delete(item.key);
  }

  private groupOf(chunk: Chunk): Group {
    return getOrMake(this.groups, chunk, () => {
      const tree = validFreeSpaceTree(this.forest);
      const free = tree && decodeFreeSpace(chunk, storedFreeSpaceItems(tree, chunk), this.forest.volume.sectorSize);
      return { used: usedBytes(this.forest, chunk), free };
    });
  }
}
