import { GroupFlag } from '../../format/chunk-items.js';
import { COMMIT_BLOCKS, roomToMove } from '../reserve.js';
import { TreeRoom } from '../tree-room.js';

/** Zones are won back only if a good part of them is dead, so this share of what lives in them stays unused. */
const SLACK_IN_ZONES = 1 / 4;

export class ZonedTreeRoom extends TreeRoom {
  /** A commit frees nothing by itself: the reclaim after it needs the reserve. */
  override canCommit(bytes: number): boolean {
    return this.canSpare(bytes);
  }

  /** Data never takes the zones of the trees' next groups. */
  override secure(): boolean {
    return false;
  }

  /** Whether a zone is left for the trees, or room to empty one. With a single group there is nothing to win back. */
  override leavesRoomToReclaim(): boolean {
    const { allocator, forest, groups } = this;
    if (allocator.unallocatedForTrees(1) > 0) return true;
    const chunks = allocator.writableChunks(GroupFlag.METADATA);
    const room = chunks.reduce((sum, chunk) => sum + allocator.roomIn(chunk), 0);
    if (chunks.length === 1) return room >= 2 * COMMIT_BLOCKS * forest.volume.nodeSize;
    return chunks.some((chunk) => {
      const used = groups.usedBytes(chunk);
      return used === 0 || roomToMove(forest, used) <= room - allocator.roomIn(chunk);
    });
  }

  /** It has a whole group, into which the others are reclaimed. */
  protected override reserve(share: number): number {
    const { allocator, forest, groups } = this;
    const chunks = allocator.writableChunks(GroupFlag.METADATA);
    const spare = allocator.unallocatedForTrees(1) || (chunks.length > 1 ? allocator.capacityOf(chunks[0]) : 0);
    const used = chunks.reduce((sum, chunk) => sum + groups.usedBytes(chunk), 0);
    return Math.max(
      super.reserve(share),
      spare + (used * SLACK_IN_ZONES + COMMIT_BLOCKS * forest.volume.nodeSize) * share,
    );
  }
}
