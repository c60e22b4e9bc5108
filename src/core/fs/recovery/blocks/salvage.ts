// Finds what a tree block held that cannot be used as it is.
import { orDamage } from '../../../base/errors.js';
import { structureFault } from '../../../format/block-structure.js';
import { compareKeys, isFileTreeId, isSubvolumeId, TreeId } from '../../../format/key.js';
import { type BlockPointer, type Item, maxPointers, TreeBlock } from '../../../format/tree-block.js';
import { isRightOwner } from '../../../format/tree-checker/header-faults.js';
import { chooseLeaves, type LeafPiece, pointerOfBlock, spanOfPlace } from '../../../recovery/choose-leaves.js';
import { contains, keyAfter } from '../../../recovery/key-spans.js';
import type { ScannedBlock } from '../../../recovery/scan/block-index.js';
import { type BlockPlace, placeOfChild } from '../../../tree/tree-walk.js';
import type { RecoveryContext } from '../context.js';
import { shareMatching } from '../data/place-checksums.js';
import { faultOfItem } from '../items/item-fault.js';
import { looseItems } from './loose-leaf.js';
import type { Trust, Version } from './weigh-versions.js';

export interface Salvage {
  /** The blocks below it, where they are all known. */
  readonly children?: readonly BlockPlace[];
  /** The children come from a node whose keys cannot be trusted to be in order. */
  readonly isLoose?: boolean;
  /** Otherwise what the leaves of a scan know of its keys, in order. Some keys may be in none. */
  readonly pieces?: readonly LeafPiece[];
  /** What is left in the block itself. */
  readonly own?: Version & { readonly block: TreeBlock };
}

/** A tree's root may not be known at all. */
export interface LostPlace extends BlockPlace {
  /** The root that it had in an earlier generation. */
  readonly former?: { readonly pointer: BlockPointer; readonly knownAt: number };
}

export class Salvager {
  private readonly visited = new Set<string>();

  constructor(private readonly context: RecoveryContext) {}

  salvage(place: LostPlace): Salvage {
    const { tree, pointer } = place;
    const id = `${tree}:${pointer.address}:${pointer.level}`;
    if (this.visited.has(id)) return { pieces: [] };
    this.visited.add(id);
    const { volume, oldExtents, before } = this.context;
    const copies = this.copiesOf(place);
    // Where the extent tree sides with the block, it is the pointer's generation that is wrong. One that no
    // commit has reached is wrong in the block.
    const isCurrent = ({ address, generation }: TreeBlock): boolean =>
      generation === pointer.generation ||
      oldExtents.hasBlock(address, generation) ||
      (address === pointer.address && generation > before.checker.maxGeneration);
    const isInPlace = (copy: TreeBlock): boolean =>
      copy.generation === pointer.generation || !pointer.firstKey || copy.compareKey(0, pointer.firstKey) === 0;
    const whole = copies.find((copy) => volume.checksum.verifyBlock(copy.bytes) && isCurrent(copy) && isInPlace(copy));
    if (whole) return this.contentsOf(place, whole, 'exact');
    const children = this.childrenOf(place);
    if (children) return { children };
    const pieces = this.piecesOf(place);
    // A later leaf that starts with the same key is a later version, or this one with a wrong generation.
    const isLater = (copy: TreeBlock): boolean => copy.generation > (pointer.generation ?? 0) && isInPlace(copy);
    const garbled = copies.find(
      (copy) => copy.level === 0 && (copy.generation === pointer.generation || (pointer.level === 0 && isLater(copy))),
    );
    return { pieces, own: garbled && this.contentsOf(place, garbled, 'unverified').own };
  }

  /** Those that look like the block that is meant. */
  private copiesOf({ tree, pointer: { address } }: BlockPlace): TreeBlock[] {
    const { volume, forest } = this.context;
    const copies: TreeBlock[] = [];
    for (let copy = 0; volume.chunks.find(address) && copy < volume.copyCount(address); copy++) {
      const bytes = Buffer.alloc(volume.nodeSize);
      // A sector that cannot be read costs only the items in it.
      for (let at = 0; at < bytes.length; at += volume.sectorSize) {
        const sector = bytes.subarray(at, at + volume.sectorSize);
        if (orDamage(() => volume.readCopy(address + at, sector, copy))) sector.fill(0);
      }
      const block = new TreeBlock(bytes);
      const marks = [forest.blocks.isOurs(bytes), block.address === address, isRightOwner(tree, block.owner)];
      if (marks.filter(Boolean).length >= (volume.checksum.verifyBlock(bytes) ? 2 : 3)) copies.push(block);
    }
    return copies;
  }

  private contentsOf(place: BlockPlace, block: TreeBlock, trust: Trust): Salvage {
    const { context } = this;
    context.keep?.(block.address, block.bytes.length);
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
      return { own: { trust, block, leaf: block.address, items: looseItems(view, isSound) } };
    }
    const room = maxPointers(block.bytes.length);
    const count = view.count > 0 && view.count <= room ? view.count : room;
    const children: BlockPlace[] = [];
    for (let slot = 0; slot < count && view.childAddress(slot) !== 0; slot++)
      children.push(placeOfChild(place, view, slot));
    return { children, isLoose: true };
  }

  private generationOf({ pointer }: BlockPlace): number {
    return Math.min(pointer.generation ?? Infinity, this.context.volume.superblock.generation);
  }

  /**
   * The blocks that the extent tree counts below the place, if the scan has all of one level. At the place's own level,
   * that is the block itself, where only the pointer's address is wrong or no chunk leads to it.
   */
  private childrenOf(place: BlockPlace): BlockPlace[] | undefined {
    const { context } = this;
    const { tree, pointer, end } = place;
    const { level: height, firstKey } = pointer;
    if (height === undefined) return undefined;
    const generation = this.generationOf(place);
    const lineage = context.lineageOf(tree);
    const holders = [...lineage.keys()].filter((id) => (lineage.get(id) ?? 0) >= generation);
    const span = spanOfPlace(place);
    const isHeld = (block: ScannedBlock): boolean => holders.some((id) => context.liveBlocks.treesOf(block).has(id));
    const { index } = context.scanned;
    const owners = isSubvolumeId(tree) && height > 0 ? index.owners.filter(isSubvolumeId) : [...lineage.keys()];
    const blocks = owners
      .flatMap((owner) => index.overlapping(owner, span))
      .filter((block) => block.generation <= generation);
    const placeOf = (block: ScannedBlock, slot: number, all: readonly ScannedBlock[]): BlockPlace => {
      const parent = { address: pointer.address, slot };
      return { tree, pointer: pointerOfBlock(block), end: all.at(slot + 1)?.first ?? end, parent };
    };
    const itself = blocks.find(
      (block) =>
        block.generation === pointer.generation &&
        block.level === height &&
        (block.address === pointer.address ||
          (firstKey && compareKeys(block.first, firstKey) === 0 && context.oldExtents.isWhole && isHeld(block))),
    );
    if (itself) return [itself].map(placeOf);
    // Further down, a snapshot has blocks that are counted only in the name of its source.
    const lowest = holders.length === lineage.size ? 0 : height - 1;
    for (let level = height - 1; level >= Math.max(lowest, 0); level--) {
      if (!context.liveBlocks.hasAll(holders, level, generation)) continue;
      const row = blocks.filter((block) => block.level === level && isHeld(block));
      row.sort((left, right) => compareKeys(left.first, right.first));
      const fits = (block: ScannedBlock, slot: number): boolean =>
        contains({ from: slot > 0 ? keyAfter(row[slot - 1].last) : span.from, end: span.end }, block.first);
      if (row.length > 0 && row.every(fits) && (!firstKey || compareKeys(row[0].first, firstKey) === 0))
        return row.map(placeOf);
    }
    return undefined;
  }

  private piecesOf(place: LostPlace): LeafPiece[] {
    const { context } = this;
    const { tree, former } = place;
    const lineage = context.lineageOf(tree);
    const generation = this.generationOf(place);
    const isFormer = (block: ScannedBlock): boolean =>
      block.address === former?.pointer.address && block.generation === former.pointer.generation;
    // What is left of a broken extent tree may be from the middle of the last commit.
    const seenAt = (block: ScannedBlock): number =>
      context.oldExtents.isWhole || block.generation < context.volume.superblock.generation
        ? generation
        : generation - 1;
    const lastSeen = (block: ScannedBlock): number =>
      Math.max(
        former && isFormer(block) ? former.knownAt : 0,
        ...Array.from(context.liveBlocks.treesOf(block), (id) => Math.min(lineage.get(id) ?? 0, seenAt(block))),
      );
    // These two are at either end of every root tree.
    const isWholeRootTree = ({ level, first, last }: ScannedBlock): boolean =>
      tree === TreeId.ROOT && level === 0 && first.objectid <= TreeId.EXTENT && last.objectid >= TreeId.DATA_RELOC;
    const isRoot = (block: ScannedBlock): boolean => isFormer(block) || isWholeRootTree(block);
    // A lost leaf is not among those that the scan found.
    const needsProof = isFileTreeId(tree) || place.pointer.level === 0;
    return [
      ...chooseLeaves(context.scanned, { ...spanOfPlace(place), lineage, generation, lastSeen, needsProof, isRoot }),
    ];
  }
}
