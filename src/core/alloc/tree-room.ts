import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import type { Forest } from '../tree/forest.js';
import { isZoned } from '../volume/group-zones.js';
import type { Allocator } from './allocator.js';
import type { BlockGroups } from './block-groups.js';
import { chunkTypeFor } from './chunks.js';
import { COMMIT_BLOCKS, Leaves, roomToMove, treeReserve } from './reserve.js';

/** With this many times the reserve unallocated, no group need be looked at. */
const AMPLE = 4;
/** Zones are won back only if a good part of them is dead, so this share of what lives in them stays unused. */
const SLACK_IN_ZONES = 1 / 4;

/** Measures a transaction's room for tree blocks against the reserve. */
export class TreeRoom {
  constructor(
    private readonly forest: Forest,
    private readonly groups: BlockGroups,
    private readonly allocator: Allocator,
  ) {}

  /** Whether this many more bytes could be written before the commit, without touching the reserve. */
  canSpare(bytes: number): boolean {
    return this.canWrite(this.reserve(Leaves.ALL) + bytes);
  }

  canWrite(bytes: number): boolean {
    const left = this.lack(bytes, (chunk) => this.allocator.roomIn(chunk));
    return this.allocator.unallocatedForTrees(left) >= left;
  }

  /** When the devices are nearly full, gives the reserve a group before data takes its place. Says whether it did. */
  secure({ evenIfAmple = false } = {}): boolean {
    const { allocator, forest } = this;
    if (isZoned(forest.volume)) return false;
    const reserve = this.reserve(Leaves.ALL);
    if (!evenIfAmple && allocator.unallocatedForTrees(AMPLE * reserve) >= AMPLE * reserve) return false;
    const lack = this.lack(reserve, (chunk) => this.unusedIn(chunk));
    if (lack === 0) return false;
    const type = chunkTypeFor(forest.volume, GroupFlag.METADATA);
    const add = (): boolean => allocator.addChunk(type, Math.max(lack, reserve / AMPLE)) !== undefined;
    return add() || (allocator.dropEmpty(GroupFlag.METADATA) && add());
  }

  /** Once all blocks have their addresses: whether the commit leaves a share of the reserve. */
  leaves(share: number): boolean {
    const reserve = this.reserve(share);
    const left = reserve - this.allocator.unallocatedForTrees(reserve);
    return this.lack(left, (chunk) => this.unusedIn(chunk)) === 0;
  }

  /** Whether a zone is left for the trees, or room to empty one. With a single group there is nothing to win back. */
  leavesRoomToReclaim(): boolean {
    const { allocator, forest, groups } = this;
    if (!isZoned(forest.volume) || allocator.unallocatedForTrees(1) > 0) return true;
    const chunks = allocator.writableChunks(GroupFlag.METADATA);
    const room = chunks.reduce((sum, chunk) => sum + allocator.roomIn(chunk), 0);
    if (chunks.length === 1) return room >= 2 * COMMIT_BLOCKS * forest.volume.nodeSize;
    return chunks.some((chunk) => {
      const used = groups.usedBytes(chunk);
      return used === 0 || roomToMove(forest, used) <= room - allocator.roomIn(chunk);
    });
  }

  /** On zones it has a whole group, into which the others are reclaimed. */
  private reserve(share: number): number {
    const { allocator, forest, groups } = this;
    const reserve = treeReserve(forest) * share;
    if (!isZoned(forest.volume)) return reserve;
    const chunks = allocator.writableChunks(GroupFlag.METADATA);
    const spare = allocator.unallocatedForTrees(1) || (chunks.length > 1 ? allocator.capacityOf(chunks[0]) : 0);
    const used = chunks.reduce((sum, chunk) => sum + groups.usedBytes(chunk), 0);
    return Math.max(reserve, spare + (used * SLACK_IN_ZONES + COMMIT_BLOCKS * forest.volume.nodeSize) * share);
  }

  /** With parity, a free place is of use only if all of its row is free. */
  private unusedIn(chunk: Chunk): number {
    if (chunk.profile.parity > 0) return this.allocator.roomIn(chunk);
    return Math.max(this.allocator.capacityOf(chunk) - this.groups.usedBytes(chunk), 0);
  }

  /** What the groups lack of `bytes`. The newest have the most room, so few are looked at. */
  private lack(bytes: number, roomIn: (chunk: Chunk) => number): number {
    for (const chunk of this.allocator.writableChunks(GroupFlag.METADATA).reverse()) {
      if (bytes <= 0) break;
      bytes -= roomIn(chunk);
    }
    return Math.max(bytes, 0);
  }
}
