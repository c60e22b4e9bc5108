import { DamageError } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { BlockGroupItem, type Chunk } from '../format/chunk-items.js';
import { CompatRo, hasFeature } from '../format/features.js';
import { InodeItem } from '../format/inode-items.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../format/key.js';
import { SpaceCacheHeader } from '../format/space-items.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import { REPAIR_HINT } from './extent-tree.js';
import { decodeFreeSpace, storedFreeSpaceItems, storeFreeSpace, validFreeSpaceTree } from './free-space-tree.js';

/** The tree that holds the block group items. */
export function blockGroupTree(forest: Forest): Tree {
  return forest.tree(
    hasFeature(forest.volume.superblock.compatRo, CompatRo.BLOCK_GROUP_TREE) ? TreeId.BLOCK_GROUP : TreeId.EXTENT,
  );
}

export function blockGroupKey(chunk: Chunk): Key {
  return key(chunk.start, ItemType.BLOCK_GROUP_ITEM, chunk.length);
}

export function encodeBlockGroup(chunk: Chunk, used: number): Buffer {
  return BlockGroupItem.encode({ used, chunkObjectid: ObjectId.FIRST_CHUNK, flags: chunk.type });
}

export function usedBytes(forest: Forest, chunk: Chunk): number {
  const data = blockGroupTree(forest).get(blockGroupKey(chunk));
  if (!data) throw new DamageError(`the chunk at ${chunk.start} has no block group item`, REPAIR_HINT);
  return BlockGroupItem.decode(data).used;
}

interface Group {
  used: number;
  /** Undefined without a free space tree. */
  readonly free: RangeSet | undefined;
}

/** Keeps block group items, the free space tree and the older cache in step with the extents that come and go. */
export class BlockGroups {
  /** By how much the superblock's `bytesUsed` changes. */
  growth = 0;
  private readonly groups = new Map<Chunk, Group>();
  private readonly unstored = new Set<Chunk>();

  constructor(private readonly forest: Forest) {}

  get isStored(): boolean {
    return this.unstored.size === 0;
  }

  /** For a new chunk. */
  add(chunk: Chunk): void {
    const whole = new RangeSet([{ start: chunk.start, end: chunk.start + chunk.length }]);
    this.groups.set(chunk, { used: 0, free: validFreeSpaceTree(this.forest) && whole });
    this.unstored.add(chunk);
  }

  /** An extent came or, if `bytes` is negative, went. */
  account(address: Logical, bytes: number): void {
    const chunk = this.forest.volume.chunks.at(address);
    const group = this.groups.get(chunk) ?? this.load(chunk);
    group.used += bytes;
    this.growth += bytes;
    if (group.used < 0 || group.used > chunk.length) {
      throw new DamageError(`the block group at ${chunk.start} has a wrong count of used bytes`, REPAIR_HINT);
    }
    if (bytes > 0) group.free?.remove(address, address + bytes);
    else group.free?.add(address, address - bytes);
    this.unstored.add(chunk);
  }

  store(): void {
    for (const [chunk, { used, free }] of this.groups) {
      if (!this.unstored.delete(chunk)) continue;
      blockGroupTree(this.forest).put(blockGroupKey(chunk), encodeBlockGroup(chunk, used));
      if (free) storeFreeSpace(this.forest.tree(TreeId.FREE_SPACE), chunk, free);
      this.voidSpaceCache(chunk);
    }
  }

  private load(chunk: Chunk): Group {
    const tree = validFreeSpaceTree(this.forest);
    const free = tree && decodeFreeSpace(chunk, storedFreeSpaceItems(tree, chunk), this.forest.volume.sectorSize);
    const group = { used: usedBytes(this.forest, chunk), free };
    this.groups.set(chunk, group);
    return group;
  }

  /** Linux ignores a cache of the older kind whose inode has generation zero, and writes it anew. */
  private voidSpaceCache(chunk: Chunk): void {
    const rootTree = this.forest.tree(TreeId.ROOT);
    const header = rootTree.get(key(ObjectId.FREE_SPACE, 0, chunk.start));
    const location = header && SpaceCacheHeader.decode(header).location;
    const data = location && rootTree.get(location);
    if (data) rootTree.put(location, InodeItem.encode({ ...InodeItem.decode(data), generation: 0 }));
  }
}
