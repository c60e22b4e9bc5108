// What the derived trees must say, worked out from the pointers in all trees. Check compares it; repair stores it.
import { NumberList } from '../base/number-list.js';
import { ascending, type Logical, MAX_U64, readNumber, type U64 } from '../base/numbers.js';
import { SortedTable, type Spill } from '../base/sorted-table.js';
import { isSameReference, reference, type Reference } from '../format/extent-items.js';
import { FileExtentItem, FileExtentType } from '../format/file-extent-item.js';
import { isFileTreeId, ItemType, TreeId } from '../format/key.js';
import type { TreeBlock } from '../format/tree-block.js';
import type { Forest } from '../tree/forest.js';
import { type BlockId, BlockMark, packId, unpackId } from './block-graph.js';
import { DATA_LEVEL, dataAddress, type Extent } from './pointers.js';
import { placesOfRun, TreeMap, type TreeRoot } from './tree-map.js';
import { TreeSets } from './tree-sets.js';

export interface DerivedExtent extends Extent {
  /** A block's own; for data, that of the oldest file extent item. */
  generation: number;
  readonly isFullBackref: boolean;
  /** The tree that a block's header names; for data, that of the leaf with the oldest file extent item. */
  owner: U64;
  /** In the order of `compareReferences`, and each only once. */
  refs: Reference[];
  /** A tree block itself, or the leaves that point at data. `sets.ofAll(blocks)` are the trees that reach it. */
  readonly blocks: BlockId[];
  /** False for data that is only preallocated. */
  isWritten: boolean;
}

/** The columns of a row. A tree block's row has the inode 0. */
const [ADDRESS, LENGTH, BLOCK, INODE, ORIGIN, GENERATION, IS_WRITTEN, WIDTH] = [0, 1, 2, 3, 4, 5, 6, 7];
const ROWS_AT_ONCE = 4096;
const extentField = FileExtentItem.get;

export function compareReferences(left: Reference, right: Reference): number {
  return (
    left.type - right.type ||
    ascending(left.owner, right.owner) ||
    ascending(left.inode, right.inode) ||
    ascending(left.offset, right.offset)
  );
}

/** Sorts them, and adds up the counts of those that are the same. */
export function mergeReferences(refs: Reference[]): Reference[] {
  if (refs.length < 2) return refs;
  const merged: Reference[] = [];
  for (const ref of refs.sort(compareReferences)) {
    const last = merged.at(-1);
    if (last && isSameReference(last, ref)) last.count += ref.count;
    else merged.push({ ...ref });
  }
  return merged;
}

/** Adds a row for `Derivation.addData` if the item points at data. */
export function noteDataPointer(rows: NumberList, leaf: TreeBlock, id: BlockId, slot: number): void {
  const address = dataAddress(leaf, slot);
  if (address === 0) return;
  const { bytes } = leaf;
  const [keyAt, at] = [leaf.entryAt(slot), leaf.dataAt(slot)];
  rows.push(address);
  rows.push(extentField.diskLength(bytes, at));
  rows.push(id);
  rows.push(packId(leaf.objectid(slot)));
  rows.push(readNumber(bytes, keyAt + 9) - extentField.offset(bytes, at));
  rows.push(extentField.generation(bytes, at));
  rows.push(Number(extentField.type(bytes, at) === FileExtentType.REGULAR));
}

export class Derivation {
  /** While this lives, V8 gives all references one layout. Else it changes it midway, and converts each on first use. */
  static readonly WIDEST_REFERENCE = reference(0, MAX_U64, MAX_U64, MAX_U64);
  readonly sets: TreeSets;
  /** Where blocks are lost, nobody can tell who reaches the rest. */
  hasLostBlocks = false;
  private readonly rows: SortedTable;
  private fullBackrefs = new Uint8Array(0);
  private readonly lastSnapshots = new Map<U64, number>();

  /** Tell the map of each leaf's header, and `addData` of its pointers, before asking for the extents. */
  constructor(
    private readonly forest: Forest,
    readonly map: TreeMap,
    spill?: Spill,
  ) {
    this.sets = new TreeSets(map);
    this.rows = new SortedTable(WIDTH, spill);
    for (const { id, root } of [...map.trees.values()].flat()) this.lastSnapshots.set(id, root?.item.lastSnapshot ?? 0);
    const rows = new NumberList();
    const row = new Float64Array(WIDTH);
    row[LENGTH] = forest.volume.nodeSize;
    row[IS_WRITTEN] = 1;
    for (let block = 0; block < map.graph.count; block++) {
      const address = map.graph.address(block);
      row[ADDRESS] = address;
      row[BLOCK] = block;
      if (this.canHoldBlock(address)) rows.append(row);
      if (rows.length < ROWS_AT_ONCE * WIDTH && block + 1 < map.graph.count) continue;
      this.rows.append(rows.view());
      rows.length = 0;
    }
  }

  /** Reads the given trees as they are on disk. Every block of them must be readable. */
  static of(forest: Forest, roots: readonly TreeRoot[], spill?: Spill): Derivation {
    const map = new TreeMap(forest, roots, ({ tree, pointer }) => forest.blocks.read(tree, pointer));
    const derivation = new Derivation(forest, map, spill);
    const [rows, bytes] = [new NumberList(), Buffer.allocUnsafeSlow(forest.volume.nodeSize)];
    for (const run of map.runs()) {
      placesOfRun(forest, run).forEach(({ tree, pointer }, index) => {
        const leaf = forest.blocks.readUncached(tree, pointer, bytes);
        map.noteHeader(run.leaves[index], leaf.owner, leaf.flags);
        for (let slot = 0; slot < leaf.count; slot++) noteDataPointer(rows, leaf, run.leaves[index], slot);
      });
      derivation.addData(rows.view());
      rows.length = 0;
    }
    return derivation;
  }

  addData(rows: Float64Array): void {
    this.rows.append(rows);
  }

  /**
   * Whether a block's pointers are counted in its own name instead of its owner's. They must be once the owner has let
   * go of it, and cannot be if it was never shared. In between either is right, and the extent tree's choice stands.
   */
  isFullBackref(block: BlockId): boolean {
    const { graph } = this.map;
    const owner = graph.owner(block);
    const stored = graph.has(block, BlockMark.STORED_FULL_BACKREF);
    if (graph.has(block, BlockMark.LOST)) return stored;
    if (!isFileTreeId(owner)) return false;
    if (owner === TreeId.RELOC || graph.has(block, BlockMark.RELOCATED)) return true;
    if (!this.sets.reaches(owner, block)) return stored || !this.hasLostBlocks;
    return stored && graph.generation(block) <= (this.lastSnapshots.get(owner) ?? 0);
  }

  /** By address. Pointers that disagree about an extent's length or kind give several, which overlap. */
  *extents(): Generator<DerivedExtent> {
    this.fullBackrefs = Uint8Array.from({ length: this.map.graph.count }, (_, block) =>
      Number(this.isFullBackref(block)),
    );
    let group: DerivedExtent[] = [];
    for (const page of this.rows.pages()) {
      for (let at = 0; at < page.length; at += WIDTH) {
        if (group.length > 0 && group[0].address !== page[at + ADDRESS]) {
          for (const extent of group) yield finished(extent);
          group = [];
        }
        this.addRow(group, page, at);
      }
    }
    for (const extent of group) yield finished(extent);
  }

  close(): void {
    this.rows.close();
  }

  private canHoldBlock(address: Logical): boolean {
    const { chunks, sectorSize, nodeSize } = this.forest.volume;
    const chunk = chunks.find(address);
    return chunk !== undefined && address % sectorSize === 0 && address + nodeSize <= chunk.start + chunk.length;
  }

  private addRow(group: DerivedExtent[], row: Float64Array, at: number): void {
    const { graph } = this.map;
    const [length, block, inode] = [row[at + LENGTH], row[at + BLOCK], row[at + INODE]];
    const isData = inode !== 0;
    let extent = group.find((other) => other.length === length && (other.level === DATA_LEVEL) === isData);
    if (!extent) {
      extent = {
        address: row[at + ADDRESS],
        length,
        level: isData ? DATA_LEVEL : graph.level(block),
        generation: isData ? Infinity : graph.generation(block),
        isFullBackref: !isData && this.fullBackrefs[block] === 1,
        owner: graph.owner(block),
        refs: [],
        blocks: [],
        isWritten: false,
      };
      group.push(extent);
    }
    extent.blocks.push(block);
    extent.isWritten ||= row[at + IS_WRITTEN] === 1;
    if (!isData) return this.addBlockReferences(extent.refs, block);
    if (row[at + GENERATION] < extent.generation) {
      extent.generation = row[at + GENERATION];
      extent.owner = graph.owner(block);
    }
    extent.refs.push(
      this.fullBackrefs[block]
        ? reference(ItemType.SHARED_DATA_REF, graph.address(block))
        : reference(ItemType.EXTENT_DATA_REF, graph.owner(block), unpackId(inode), unpackId(row[at + ORIGIN])),
    );
  }

  private addBlockReferences(refs: Reference[], block: BlockId): void {
    const { graph, trees } = this.map;
    for (const parent of graph.parents(block)) {
      refs.push(
        this.fullBackrefs[parent]
          ? reference(ItemType.SHARED_BLOCK_REF, graph.address(parent))
          : reference(ItemType.TREE_BLOCK_REF, graph.owner(parent)),
      );
    }
    // Relocation trees share one id, so the root of each is counted in its own name.
    for (const { id } of trees.get(block) ?? []) {
      refs.push(
        id === TreeId.RELOC
          ? reference(ItemType.SHARED_BLOCK_REF, graph.address(block))
          : reference(ItemType.TREE_BLOCK_REF, id),
      );
    }
  }
}

function finished(extent: DerivedExtent): DerivedExtent {
  extent.refs = mergeReferences(extent.refs);
  return extent;
}
