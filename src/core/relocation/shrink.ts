// Clears the end of a device. That can take several commits, since room is free only after the one that cleared it.
// Each leaves the same files and the same sizes, so a power cut between them costs nothing.
import { usedBytes } from '../alloc/block-groups.js';
import { chunkGeometry } from '../alloc/chunk-geometry.js';
import { type Cut, cutRange } from '../alloc/cuts.js';
import { alignDown, GIB } from '../base/numbers.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { Forest } from '../tree/forest.js';
import type { Volume } from '../volume/volume.js';
import { cutChunks } from './relocate.js';
import { cutUnit, isOfKind, occupiedEnd, ShrinkPlan } from './shrink-plan.js';
import { tryToCommit } from './try-to-commit.js';

/** The addresses that one commit clears. It bounds the memory for drafts. */
const LARGEST_STEP = 8 * GIB;
/** A detour leaves a group that must be moved in its turn, so there has to be an end to them. */
const MAX_DETOURS = 16;

interface Goal {
  readonly limit: number;
  /** Only chunks of this type's kind are cut, and no chunk is added. */
  readonly trims?: number;
  /** The allocator may add chunks beyond those that are planned, and so keep large extents whole. */
  readonly isRoomy?: boolean;
}

/** The volume's last commit must have no log. Any forest that was open on it is out of date afterwards. */
export class Shrinker {
  private readonly forest: Forest;
  private detoursLeft = MAX_DETOURS;

  constructor(
    private readonly volume: Volume,
    private readonly devid: number,
  ) {
    this.forest = new Forest(volume);
  }

  /** Goes on until no chunk lies beyond `target`, or it gets no further. */
  clearBeyond(target: number): void {
    const reaches = (): boolean => this.reach({ limit: target, isRoomy: true });
    if (reaches() || (this.dropEmptyGroups() && reaches())) return;
    for (let before = Infinity; this.end < before;) {
      before = this.end;
      for (const type of this.plan().types) {
        const plan = this.plan();
        this.reach({ limit: plan.lowest((limit) => plan.canTrim(type, limit)), trims: type });
        if (reaches()) return;
      }
      const plan = this.plan();
      const lowest = plan.lowest((limit) => plan.chunksFor(limit) !== undefined);
      this.reach({ limit: Math.max(lowest, target) });
    }
  }

  private get end(): number {
    return occupiedEnd(this.volume, this.devid);
  }

  private plan(): ShrinkPlan {
    return new ShrinkPlan(this.forest, this.devid);
  }

  private dropEmptyGroups(): boolean {
    const isEmpty = (chunk: Chunk): boolean => usedBytes(this.forest, chunk) === 0;
    const chunks = [...this.volume.chunks];
    const isSpare = (chunk: Chunk): boolean => chunks.some((other) => other !== chunk && other.type === chunk.type);
    return (
      chunks.some((chunk) => isEmpty(chunk) && isSpare(chunk)) &&
      tryToCommit(this.forest, ({ allocator }) => allocator.releaseEmptyGroups())
    );
  }

  /**
   * A step that finds no room for the blocks that it changes is tried again at half the size. But one extent can have
   * any number of leaves that point at it, and one leaf any number of snapshots. Their copies then take a detour,
   * through new groups wherever there is room.
   */
  private reach({ limit, trims, isRoomy }: Goal): boolean {
    const addsChunks = chunkGeometry(this.volume).writesInPlace;
    for (let stepSize = LARGEST_STEP, isDetour = false; ;) {
      const plan = this.plan();
      const cuts = plan.cutsAt(limit).filter(({ chunk }) => trims === undefined || isOfKind(chunk, trims));
      if (cuts.length === 0) return true;
      const wanted = trims === undefined ? plan.chunksFor(limit) : [];
      if (!wanted) return false;
      const step = this.firstStep(cuts, stepSize);
      const hasRoom = tryToCommit(this.forest, (transaction) => {
        const { allocator } = transaction;
        for (const { start, end } of cuts.map(cutRange)) allocator.avoid(start, end);
        allocator.limitDevice(this.devid, limit);
        // Zones are opened only as they are needed, since a drive allows few at a time.
        if (addsChunks) for (const { type, length } of wanted) allocator.addChunk(type, length);
        if (addsChunks && !isRoomy) allocator.limitDevice(this.devid, 0);
        if (isDetour) allocator.exemptTreesFromLimits();
        cutChunks(transaction, step);
      });
      if (hasRoom) {
        if (isDetour) [stepSize, isDetour] = [LARGEST_STEP, false];
        continue;
      }
      stepSize = Math.min(stepSize, lengthOf(step)) / 2;
      if (lengthOf(this.firstStep(cuts, stepSize)) < lengthOf(step)) continue;
      if (isDetour || !addsChunks || this.detoursLeft-- <= 0) return false;
      [stepSize, isDetour] = [LARGEST_STEP, true];
    }
  }

  /** Data goes first, because moving it rewrites tree blocks, which then need no move of their own. */
  private firstStep(cuts: readonly Cut[], size: number): Cut[] {
    const isData = ({ chunk }: Cut): number => chunk.type & GroupFlag.DATA;
    const step: Cut[] = [];
    for (const { chunk, keep } of cuts.toReversed().sort((left, right) => isData(right) - isData(left))) {
      const left = size - lengthOf(step);
      if (left <= 0) break;
      const fitting = alignDown(Math.max(chunk.length - left, 0), cutUnit(this.volume, chunk));
      step.push({ chunk, keep: Math.max(keep, fitting) });
    }
    return step;
  }
}

function lengthOf(cuts: readonly Cut[]): number {
  return cuts.reduce((sum, { chunk, keep }) => sum + chunk.length - keep, 0);
}
