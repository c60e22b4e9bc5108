import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import type { Forest } from '../tree/forest.js';
import type { BlockGroups } from './block-groups.js';
import { chunkTypeFor } from './chunks.js';
import { Leaves, treeReserve } from './reserve.js';

/** With this many times the reserve unallocated, no group need be looked at. */
const AMPLE = 4;

/** What it asks of the allocator. */
interface GroupSupply {
  writableChunks(kind: typeof GroupFlag.METADATA): Chunk[];
  capacityOf(chunk: Chunk): number;
  roomIn(chunk: Chunk): number;
  unallocatedForTrees(enough: number): number;
  addChunk(type: number, size: number): Chunk | undefined;
  dropEmpty(spared: number): boolean;
}

/** Measures a transaction's room for tree blocks against the reserve. */
export class TreeRoom {
  constructor(
    protected readonly forest: Forest,
    protected readonly groups: BlockGroups,
    protected readonly allocator: GroupSupply,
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

  /** Whether a commit of this many bytes leaves what must follow it. */
  canCommit(bytes: number): boolean {
    return this.canWrite(bytes);
  }

  leavesRoomToReclaim(): boolean {
    return true;
  }

  protected reserve(share: number): number {
    return treeReserve(this.forest) * share;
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
