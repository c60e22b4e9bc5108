// Finds the items of a tree block that cannot be used as it is.
import { DamageError, orDamage, unlessDamaged } from '../../../base/errors.js';
import type { U64 } from '../../../base/numbers.js';
import { structureFault } from '../../../format/block-structure.js';
import { compareKeys, isFileTreeId, type Key, MAX_KEY, MIN_KEY, TreeId } from '../../../format/key.js';
import { type Item, maxPointers, TreeBlock } from '../../../format/tree-block.js';
import { scanChunks, type ScannedBlock } from '../../../recovery/scan.js';
import { rebuildNode } from '../../../recovery/subvolume-root.js';
import { type BlockPlace, placeOfChild } from '../../../tree/tree-walk.js';
import type { ProblemCode } from '../../check/report/problems.js';
import { isRightOwner } from '../../check/scan/block-verifier.js';
import type { RepairContext } from '../context.js';
import { shareMatching } from '../data/place-checksums.js';
import { faultOfItem } from '../items/item-fault.js';
import { looseItems } from './loose-leaf.js';
import { type Salvage, type Trust, weighVersions } from './weigh-versions.js';

const LOST_BLOCKS: readonly ProblemCode[] = ['block-lost', 'block-mismatch'];

/** All versions of the leaves that a tree may have had, newest first. */
function leavesInScan(context: RepairContext, tree: U64): ScannedBlock[] {
  const lineage = context.lineageOf(tree);
  return scanChunks(context.forest.blocks).filter(
    ({ owner, level, generation }) => level === 0 && generation <= (lineage.get(owner) ?? -1),
  );
}

export function* scannedLeaves(
  context: RepairContext,
  tree: U64,
  scannedBlocks = leavesInScan(context, tree),
): Generator<TreeBlock> {
  for (const scanned of scannedBlocks) {
    const leaf = orDamage(() => context.forest.blocks.readUncached(tree, scanned));
    if (!(leaf instanceof DamageError) && leaf.count > 0) yield leaf;
  }
}

export class Salvager {
  private readonly visited = new Set<string>();
  /** Undefined stands for any tree. */
  private ownersOfLostLeaves: Set<U64 | undefined> | undefined;

  constructor(private readonly context: RepairContext) {}

  /** What is known of the keys that a block had, best first. `onGap` hears of the places that were not found exactly. */
  *salvage(place: BlockPlace, onGap: (place: BlockPlace) => void): Generator<Salvage> {
    const { tree, pointer } = place;
    const id = `${tree}:${pointer.address}:${pointer.level}`;
    if (this.visited.has(id)) return onGap(place);
    this.visited.add(id);
    const { volume, oldExtents } = this.context;
    const copies = this.copiesOf(place);
    // Where the extent tree sides with the block, it is the pointer's generation that is wrong. One that no
    // commit has reached is wrong in the block.
    const isCurrent = ({ address, generation }: TreeBlock): boolean =>
      generation === pointer.generation ||
      oldExtents.hasBlock(address, generation) ||
      (address === pointer.address && generation > this.context.before.checker.maxGeneration);
    const whole =
      copies.find((copy) => volume.checksum.verifyBlock(copy.bytes) && isCurrent(copy)) ??
      this.elsewhere(place) ??
      this.rebuiltRoot(place);
    if (whole) return yield* this.contentsOf(place, whole, 'exact', onGap);
    const found = this.byScan(place);
    // A later leaf that starts with the same key is a later version, or this one with a wrong generation.
    const isLater = (copy: TreeBlock): boolean =>
      copy.generation > (pointer.generation ?? 0) && (!pointer.firstKey || copy.compareKey(0, pointer.firstKey) === 0);
    const garbled = copies.find(
      (copy) => copy.level === 0 && (copy.generation === pointer.generation || (pointer.level === 0 && isLater(copy))),
    );
    const isExact = pointer.level !== 0 && found.length > 0 && found.every(({ trust }) => trust === 'exact');
    if (!isExact || this.mayLackLeaves(tree)) onGap(place);
    if (!garbled) return yield* found;
    const [own] = this.contentsOf(place, garbled, 'unverified', onGap);
    yield* volume.checksum.verifyBlock(garbled.bytes)
      ? [own, ...found]
      : weighVersions(this.context, tree, garbled, own, found);
  }

  /** A lost node costs nothing only if the extent tree lists all leaves below it, and each is still there. */
  private mayLackLeaves(tree: U64): boolean {
    const { forest, oldExtents } = this.context;
    if (!this.ownersOfLostLeaves) {
      const scanned = new Set(scanChunks(forest.blocks).map(({ address, generation }) => `${address}:${generation}`));
      this.ownersOfLostLeaves = new Set();
      for (const { address, generation, level, soleTree } of oldExtents.within({ start: 0, end: Infinity }))
        if (level === 0 && !scanned.has(`${address}:${generation}`)) this.ownersOfLostLeaves.add(soleTree);
      if (this.context.found(...LOST_BLOCKS).some((finding) => finding.tree === TreeId.EXTENT))
        this.ownersOfLostLeaves.add(undefined);
    }
    return [undefined, ...this.context.lineageOf(tree).keys()].some((owner) => this.ownersOfLostLeaves?.has(owner));
  }

  /** Those that look like the block that is meant. */
  private copiesOf({ tree, pointer: { address } }: BlockPlace): TreeBlock[] {
    const { volume, forest } = this.context;
    const copies: TreeBlock[] = [];
    for (let copy = 0; volume.chunks.find(address) && copy < volume.copyCount(address); copy++) {
      const bytes = Buffer.alloc(volume.nodeSize);
      if (orDamage(() => volume.readCopy(address, bytes, copy))) continue;
      const block = new TreeBlock(bytes);
      const marks = [forest.blocks.isOurs(bytes), block.address === address, isRightOwner(tree, block.owner)];
      if (marks.filter(Boolean).length >= (volume.checksum.verifyBlock(bytes) ? 2 : 3)) copies.push(block);
    }
    return copies;
  }

  /** As reading does it. A scan cannot tell a subvolume's leaves from those that only its snapshots still have. */
  private rebuiltRoot({ tree, pointer, parent }: BlockPlace): TreeBlock | undefined {
    if (parent || !isFileTreeId(tree)) return undefined;
    return unlessDamaged(() => rebuildNode(this.context.forest.lastCommit(), tree, pointer));
  }

  /** For a pointer with a wrong address. */
  private elsewhere({ tree, pointer }: BlockPlace): TreeBlock | undefined {
    const { blocks } = this.context.forest;
    for (const { address, generation, level, owner } of pointer.firstKey ? scanChunks(blocks) : []) {
      if (generation !== pointer.generation || level !== pointer.level || !isRightOwner(tree, owner)) continue;
      const block = orDamage(() => blocks.read(tree, { ...pointer, address }));
      if (
        !(block instanceof DamageError) &&
        this.context.oldExtents.hasBlock(address, generation) &&
        this.context.lineageOf(tree).has(owner)
      )
        return block;
    }
    return undefined;
  }

  private *contentsOf(
    place: BlockPlace,
    block: TreeBlock,
    trust: Trust,
    onGap: (place: BlockPlace) => void,
  ): Generator<Salvage> {
    const { context } = this;
    context.keep(block.address, block.bytes.length);
    // Of the two levels, the header's and the pointer's, the one that makes sense of the bytes.
    const level =
      structureFault(block) === undefined && block.level <= (place.pointer.level ?? 0)
        ? block.level
        : (place.pointer.level ?? block.level);
    const view = new TreeBlock(block.bytes, level);
    if (level === 0) {
      const isSound = (item: Item): boolean =>
        !faultOfItem(context, place.tree, item) &&
        (place.tree !== TreeId.CSUM || shareMatching(context, Number(item.key.offset), item.data) === 1);
      yield { trust, leaf: block.address, items: looseItems(view, isSound) };
      return;
    }
    const room = maxPointers(block.bytes.length);
    for (
      let slot = 0;
      slot < (view.count > 0 && view.count <= room ? view.count : room) && view.childAddress(slot) !== 0;
      slot++
    ) {
      yield* this.salvage(placeOfChild(place, view, slot), onGap);
    }
  }

  /** Each leaf that a scan finds speaks for the keys from its first to its last, unless a better one does. */
  private byScan({ tree, pointer, end = MAX_KEY }: BlockPlace): Salvage[] {
    const { context } = this;
    const from = pointer.firstKey ?? MIN_KEY;
    const isLive = ({ address, generation }: ScannedBlock): boolean =>
      pointer.level !== 0 && context.oldExtents.hasBlock(address, generation);
    const scannedBlocks = leavesInScan(context, tree).filter(
      ({ generation }) => generation <= (pointer.generation ?? Infinity),
    );
    const hasLive = scannedBlocks.some(isLive);
    const spans: [Key, Key][] = [];
    const found: Salvage[] = [];
    for (const leaf of scannedLeaves(context, tree, hasLive ? scannedBlocks.filter(isLive) : scannedBlocks)) {
      const isNew = ({ key }: Item): boolean =>
        compareKeys(key, from) >= 0 &&
        compareKeys(key, end) < 0 &&
        !spans.some(([first, last]) => compareKeys(key, first) >= 0 && compareKeys(key, last) <= 0);
      const items = leaf.items().filter(isNew);
      if (items.length === 0) continue;
      spans.push([leaf.key(0), leaf.key(leaf.count - 1)]);
      context.keep(leaf.address, leaf.bytes.length);
      found.push({ trust: hasLive ? 'exact' : 'older', leaf: leaf.address, items });
    }
    return found;
  }
}
