import { orDamage } from '../../base/errors.js';
import { NumberList } from '../../base/number-list.js';
import { type Logical, partitionPoint, type U64 } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { ItemType, TreeId } from '../../format/key.js';
import { EXACT, isWholeLeaf, type LeafPiece, piecesOfGlobalTree, plantPieces } from '../../recovery/choose-leaves.js';
import type { ScannedBlockReader } from '../../recovery/scan/scan-volume.js';
import { DATA_LEVEL, type Extent } from '../../refs/pointers.js';
import { extentItems, type StoredExtent } from '../../refs/stored-extents.js';
import { Forest } from '../../tree/forest.js';
import { SoundItems } from '../../tree/sound-items.js';
import type { Volume } from '../../volume/volume.js';

/** A pointer to data, as the extent tree counts it: by its file, or else only by its leaf. */
export interface Holder {
  /** A tree, or the address of the leaf. */
  readonly owner: number;
  /** Zero for a leaf. */
  readonly inode: number;
  /** Where in the file the extent would start. */
  readonly origin: number;
}

export interface OldExtent extends Extent {
  readonly generation: number;
  readonly quotaOwner: U64 | undefined;
  readonly stored: StoredExtent;
  /** Whether it ends within its chunk, and before the next one starts. */
  readonly isPossible: boolean;
}

const [INODE, PLACE, ADDRESS, WIDTH] = [0, 1, 2, 3];

const signed = (value: U64): number => (typeof value === 'number' ? value : Number(BigInt.asIntN(64, value)));

function holdersIn({ level, refs }: StoredExtent): Holder[] {
  return (level === DATA_LEVEL ? refs : []).map(({ type, owner, inode, offset }) => ({
    owner: signed(owner),
    inode: type === ItemType.EXTENT_DATA_REF ? signed(inode) : 0,
    origin: signed(offset),
  }));
}

/** The leaves that list all leaves of their own tree are all of it, whatever became of its nodes. */
function selfListed(blocks: ScannedBlockReader, pieces: readonly LeafPiece[]): LeafPiece[] | undefined {
  const { generation } = blocks.volume.superblock;
  const forest = new Forest(blocks.volume, blocks);
  plantPieces(forest, TreeId.EXTENT, pieces);
  const found = new Map(pieces.map((piece) => [`${piece.leaf.address}:${piece.leaf.generation}`, piece]));
  const listed = new Set<LeafPiece>();
  // Those from the middle of a commit can be complete too, but have no root tree of their generation yet.
  let isFinal = false;
  for (const { address, level, item, refs } of extentItems(new SoundItems(forest), () => {})) {
    isFinal ||=
      item.generation === generation && refs[0]?.type === ItemType.TREE_BLOCK_REF && refs[0].owner === TreeId.ROOT;
    if (level !== 0 || refs[0]?.type !== ItemType.TREE_BLOCK_REF || refs[0].owner !== TreeId.EXTENT) continue;
    const piece = found.get(`${address}:${item.generation}`);
    if (!piece || !isWholeLeaf(piece)) return undefined;
    listed.add(piece);
  }
  const leaves = pieces.filter((piece) => listed.has(piece));
  return isFinal && leaves.some(({ leaf }) => leaf.generation === generation) ? leaves : undefined;
}

/**
 * What is left of the extent tree of the last commit. It is rebuilt in any case, but until then it is a second opinion
 * on each pointer.
 */
export class OldExtents {
  /** Whether what it does not list is free. */
  readonly isWhole: boolean = true;
  private readonly trees: SoundItems;
  /** Most lookups come in the order of addresses. */
  private ahead: { extents: Generator<OldExtent>; from: Logical; next: OldExtent | undefined } | undefined;
  /** Rows of each pointer to data, by inode and place. Only damage needs them. */
  private byHolder: { readonly rows: Float64Array; readonly order: Uint32Array } | undefined;

  constructor(volume: Volume, scanned: () => ScannedBlockReader) {
    let forest = new Forest(volume);
    const loss = orDamage(() => {
      for (const block of forest.tree(TreeId.EXTENT).walk()) if (block.level === 0) forest.blocks.evict(block.address);
    });
    if (loss) {
      const blocks = scanned();
      const { pieces, isExact } = piecesOfGlobalTree(blocks, TreeId.EXTENT);
      const whole = isExact ? pieces : selfListed(blocks, pieces);
      this.isWhole = whole !== undefined;
      forest = new Forest(volume, blocks);
      plantPieces(forest, TreeId.EXTENT, whole ?? pieces.filter(({ knownAt }) => knownAt === EXACT));
    }
    this.trees = new SoundItems(forest);
  }

  *within({ start, end }: Range): Generator<OldExtent> {
    let last: StoredExtent | undefined;
    for (const stored of extentItems(this.trees, () => {}, start)) {
      if (last && stored.address <= last.address) continue;
      if (last) yield this.extentOf(last, stored.address);
      if (stored.address >= end) return;
      last = stored;
    }
    if (last) yield this.extentOf(last, Infinity);
  }

  at(address: Logical): OldExtent | undefined {
    const step = (extents: Generator<OldExtent>): OldExtent | undefined => extents.next().value ?? undefined;
    let { ahead } = this;
    if (ahead?.next && ahead.next.address < address)
      [ahead.from, ahead.next] = [ahead.next.address + 1, step(ahead.extents)];
    if (!ahead || address < ahead.from || (ahead.next && ahead.next.address < address)) {
      const extents = this.within({ start: address, end: Infinity });
      ahead = this.ahead = { extents, from: address, next: step(extents) };
    }
    return ahead.next?.address === address ? ahead.next : undefined;
  }

  /** The data with just this address and length. */
  data(address: Logical, length: number): OldExtent | undefined {
    const extent = this.at(address);
    return extent?.level === DATA_LEVEL && extent.length === length ? extent : undefined;
  }

  hasBlock(address: Logical, generation: number | undefined): boolean {
    const extent = this.at(address);
    return extent !== undefined && extent.level !== DATA_LEVEL && extent.generation === generation;
  }

  holdersOf({ stored }: OldExtent): Holder[] {
    return holdersIn(stored);
  }

  /** The data that is said to start at `origin` of a file with this inode number, in any subvolume. */
  dataOfFile(inode: number, origin: number): OldExtent[] {
    return [...this.heldBy(inode, { start: origin, end: origin + 1 })].map(({ extent }) => extent);
  }

  /** The data that is counted in the name of a leaf. */
  dataOfLeaf(leaf: Logical): OldExtent[] {
    return this.dataOfFile(0, leaf);
  }

  /** The data that is said to start within a range of a file with this inode number, by origin. */
  *heldBy(inode: number, { start, end }: Range): Generator<{ origin: number; extent: OldExtent }> {
    const { rows, order } = (this.byHolder ??= this.sortHolders());
    const firstFrom = (place: number): number =>
      partitionPoint(order.length, (at) => (rows[order[at] + INODE] - inode || rows[order[at] + PLACE] - place) < 0);
    for (const row of order.subarray(firstFrom(start), firstFrom(end))) {
      const extent = this.at(rows[row + ADDRESS]);
      if (extent) yield { origin: rows[row + PLACE], extent };
    }
  }

  private sortHolders(): { rows: Float64Array; order: Uint32Array } {
    const list = new NumberList();
    for (const stored of extentItems(this.trees, () => {})) {
      // Snapshots hold an extent alike. The place is the origin in a file, or the address of a leaf.
      const places = holdersIn(stored).map(({ owner, inode, origin }) => [inode, inode === 0 ? owner : origin]);
      for (const [inode, place] of places.length > 1
        ? new Map(places.map((each) => [each.join(), each])).values()
        : places)
        for (const value of [inode, place, stored.address]) list.push(value);
    }
    const rows = list.view();
    const order = new Uint32Array(rows.length / WIDTH)
      .map((_, row) => row * WIDTH)
      .sort((left, right) => rows[left + INODE] - rows[right + INODE] || rows[left + PLACE] - rows[right + PLACE]);
    return { rows, order };
  }

  private extentOf(stored: StoredExtent, next: Logical): OldExtent {
    const { address, length, level, item } = stored;
    const chunk = this.trees.volume.chunks.find(address);
    const isPossible = address + length <= Math.min(chunk ? chunk.start + chunk.length : 0, next);
    return { address, length, level, generation: item.generation, quotaOwner: item.quotaOwner, isPossible, stored };
  }
}
