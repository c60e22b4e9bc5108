// For keys that no sound pointer leads to: the leaves that knew them last.
import { unlessDamaged } from '../base/errors.js';
import type { U64 } from '../base/numbers.js';
import { compareKeys, isFileTreeId, ItemType, type Key, key, MAX_KEY, MIN_KEY, TreeId } from '../format/key.js';
import { decodeRootItem } from '../format/root-items.js';
import type { BlockPointer, Item, TreeBlock } from '../format/tree-block.js';
import type { BlockReader } from '../tree/block-reader.js';
import { type Forest, rootPointer, rootTreePointer } from '../tree/forest.js';
import { rootOver } from '../tree/stack-blocks.js';
import { type BlockPlace, TreeWalk } from '../tree/tree-walk.js';
import type { Tree } from '../tree/tree.js';
import { ALL_KEYS, contains, intersect, keyAfter, type KeySpan, KeySpans } from './key-spans.js';
import type { ScannedBlock } from './scan/block-index.js';
import type { ScannedBlockReader } from './scan/scan-volume.js';

/** The `knownAt` of what is as the last commit has it. */
export const EXACT = Infinity;

/** The trees whose blocks a tree may have, each with the last generation in which it could get them. */
export type Lineage = ReadonlyMap<U64, number>;

export interface Gap extends KeySpan {
  readonly lineage: Lineage;
  /** Its keys have not changed since this generation. */
  readonly generation: number;
  /** A later generation than its own in which a block was still in the tree, if one is known. */
  lastSeen?(block: ScannedBlock): number | undefined;
  /** A block may be written more than once in a generation, so that only `lastSeen` proves it the last version. */
  readonly needsProof?: boolean;
  /** Whether a block is known to have been the root. */
  isRoot?(block: ScannedBlock): boolean;
}

/** A span of keys, as a leaf has it. */
export interface LeafPiece extends KeySpan {
  /** The last generation in which the span is known to have been so. */
  readonly knownAt: number;
  readonly leaf: ScannedBlock;
}

export function spanOfBlock({ first, last }: ScannedBlock): KeySpan {
  return { from: first, end: keyAfter(last) };
}

export function spanOfPlace({ pointer, end = MAX_KEY }: BlockPlace): KeySpan {
  return { from: pointer.firstKey ?? MIN_KEY, end };
}

export function pointerOfBlock({ address, generation, level, first }: ScannedBlock): Required<BlockPointer> {
  return { address, generation, level, firstKey: first };
}

export function isWholeLeaf(piece: LeafPiece): boolean {
  return contains(piece, piece.leaf.first) && contains(piece, piece.leaf.last);
}

/** None if the leaf can no longer be read. */
export function itemsOfPiece(blocks: BlockReader, piece: LeafPiece): Item[] {
  const leaf = unlessDamaged(() => blocks.read(piece.leaf.owner, pointerOfBlock(piece.leaf)));
  return leaf?.items().filter((item) => contains(piece, item.key)) ?? [];
}

const EXTENT_ROOT = key(TreeId.EXTENT, ItemType.ROOT_ITEM);

/** A leaf of the root tree that was written before the end of its commit still names the trees of the commit before. */
function generationShownBy(blocks: BlockReader, block: ScannedBlock): number {
  if (block.owner !== TreeId.ROOT || block.level > 0 || !contains(spanOfBlock(block), EXTENT_ROOT))
    return block.generation;
  const items = itemsOfPiece(blocks, { from: EXTENT_ROOT, end: keyAfter(EXTENT_ROOT), knownAt: 0, leaf: block });
  const isEarly = items.some(({ data }) => unlessDamaged(() => decodeRootItem(data).generation < block.generation));
  return isEarly ? block.generation - 1 : block.generation;
}

/** Of two leaves of one generation, the later has likely split, as the data of its files arrived. */
function breadthOf({ owner, level, first, last }: ScannedBlock): number {
  return isFileTreeId(owner) && level === 0 ? Number(last.objectid) - Number(first.objectid) : 0;
}

/**
 * Each block speaks for its keys as of its generation, and the latest word stands. A node also speaks for the keys
 * between its children, which so were absent, and vouches that its older children were still current.
 */
export function chooseLeaves(blocks: ScannedBlockReader, gap: Gap): KeySpans<LeafPiece> {
  const { index } = blocks;
  const pieces = new KeySpans<LeafPiece>();
  /** `end` is where the block's span ends, if a parent tells. */
  const take = (block: ScannedBlock, knownAt: number, from: Key, end: Key | undefined): void => {
    const span = intersect(gap, { from, end: end ?? (block.level > 0 ? MAX_KEY : keyAfter(block.last)) });
    if (pieces.gaps(span).length === 0) return;
    if (block.level === 0) return pieces.fill({ ...span, knownAt, leaf: block });
    const node = unlessDamaged(() => blocks.read(block.owner, pointerOfBlock(block)));
    for (let slot = Math.max(node?.slotAtOrBefore(span.from) ?? 0, 0); node && slot < node.count; slot++) {
      if (node.compareKey(slot, span.end) >= 0) break;
      const child = index.find(node.childPointer(slot));
      if (child?.level === block.level - 1 && node.compareKey(slot, child.first) === 0)
        take(child, knownAt, slot === 0 ? from : child.first, slot + 1 < node.count ? node.key(slot + 1) : end);
    }
  };
  const candidates = [...gap.lineage].flatMap(([owner, limit]) =>
    index
      .overlapping(owner, gap)
      .filter(({ generation }) => generation <= Math.min(limit, gap.generation))
      .map((block) => ({ block, lastSeen: gap.lastSeen?.(block) ?? 0 }))
      .map(({ block, lastSeen }) => ({
        block,
        lastSeen,
        knownAt: Math.max(generationShownBy(blocks, block), lastSeen),
      })),
  );
  candidates.sort(
    (left, right) =>
      right.knownAt - left.knownAt ||
      right.lastSeen - left.lastSeen ||
      // A node from the middle of a generation would vouch for leaves that changed later in it.
      (right.block.level - left.block.level) *
        (!left.lastSeen && (gap.needsProof || gap.lineage.has(TreeId.ROOT)) ? -1 : 1) ||
      right.block.generation - left.block.generation ||
      breadthOf(left.block) - breadthOf(right.block) ||
      right.block.address - left.block.address,
  );
  for (const { block, lastSeen, knownAt } of candidates) {
    const { from, end } = gap.isRoot?.(block) ? ALL_KEYS : { from: block.first, end: undefined };
    take(block, (gap.needsProof ? lastSeen : knownAt) >= gap.generation ? EXACT : knownAt, from, end);
  }
  return pieces;
}

/** For a tree that no snapshot shares. Without a pointer, all of it is a gap. */
export function piecesOfTree(
  blocks: ScannedBlockReader,
  tree: U64,
  pointer: BlockPointer | undefined,
  generation: number,
): { pieces: LeafPiece[]; isExact: boolean } {
  const pieces: LeafPiece[] = [];
  let isExact = true;
  const fill = (span: KeySpan, unchangedSince: number, needsProof = false): void => {
    isExact = false;
    for (const piece of chooseLeaves(blocks, {
      ...span,
      lineage: new Map([[tree, Infinity]]),
      generation: unchangedSince,
      needsProof,
    }))
      pieces.push(piece);
  };
  if (!pointer) fill(ALL_KEYS, generation);
  const walk = new TreeWalk(blocks, { onDamage: () => undefined });
  for (const { block, ...place } of pointer ? walk.depthFirst({ tree, pointer }) : []) {
    if (!block)
      fill(spanOfPlace(place), Math.min(place.pointer.generation ?? generation, generation), place.pointer.level === 0);
    else if (block.level === 0 && block.count > 0)
      pieces.push({ ...spanOfPlace(place), knownAt: EXACT, leaf: scannedFormOf(block) });
  }
  return { pieces, isExact };
}

/** Of a tree that the root tree names. An older root item would hide what came after it, so only an exact one is used. */
export function piecesOfGlobalTree(blocks: ScannedBlockReader, id: U64): ReturnType<typeof piecesOfTree> {
  const { superblock } = blocks.volume;
  const rootKey = key(id, ItemType.ROOT_ITEM);
  const { pieces } = piecesOfTree(blocks, TreeId.ROOT, rootTreePointer(superblock), superblock.generation);
  const piece = pieces.find((each) => each.knownAt === EXACT && contains(each, rootKey));
  const item = piece && itemsOfPiece(blocks, piece).find((each) => compareKeys(each.key, rootKey) === 0);
  const pointer = item && unlessDamaged(() => rootPointer(decodeRootItem(item.data)));
  return piecesOfTree(blocks, id, pointer, superblock.generation);
}

function scannedFormOf(leaf: TreeBlock): ScannedBlock {
  const { address, generation, owner, level, flags, count } = leaf;
  return {
    address,
    generation,
    owner,
    level,
    flags,
    first: leaf.key(0),
    last: leaf.key(count - 1),
    devid: 0,
    offset: 0,
  };
}

/** Puts a tree into the forest that has the pieces' items. Only for reading, through the reader that has their leaves. */
export function plantPieces(forest: Forest, id: U64, pieces: Iterable<LeafPiece>): Tree {
  const [whole, partial]: LeafPiece[][] = [[], []];
  for (const piece of pieces) (isWholeLeaf(piece) ? whole : partial).push(piece);
  const tree = forest.createTree(id);
  const root = rootOver(
    whole.map(({ leaf }) => pointerOfBlock(leaf)),
    tree,
  );
  if (root) tree.setRoot(root);
  for (const piece of partial) for (const item of itemsOfPiece(forest.blocks, piece)) tree.put(item.key, item.data);
  return tree;
}
