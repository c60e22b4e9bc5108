import type { ByteString } from '../../base/byte-string.js';
import { type Environment, NULL_UUID } from '../../base/environment.js';
import { unlessDamaged } from '../../base/errors.js';
import type { Logical, U64 } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { isFileTreeId, isSubvolumeId, ItemType, key, type Key, TreeId } from '../../format/key.js';
import type { Item, TreeBlock } from '../../format/tree-block.js';
import { EXACT, type Lineage } from '../../recovery/choose-leaves.js';
import { type KeySpan, KeySpans } from '../../recovery/key-spans.js';
import type { Notes } from '../../recovery/notes.js';
import type { ScannedBlock } from '../../recovery/scan/block-index.js';
import { scanChunks, ScannedBlockReader } from '../../recovery/scan/scan-volume.js';
import type { Forest, Root } from '../../tree/forest.js';
import { SoundItems } from '../../tree/sound-items.js';
import { isMetadataDump } from '../../volume/metadata-dump.js';
import type { Volume } from '../../volume/volume.js';
import { LiveBlocks } from './blocks/live-blocks.js';

import { OldExtents } from './old-extents.js';

/** Some inodes of some trees, each with the offsets of the extents that are meant, if any are. */
class InodeMarks {
  private readonly trees = new Map<U64, Map<number, number[]>>();

  add(tree: U64, inode: number, ...offsets: number[]): void {
    const inodes = this.trees.get(tree) ?? new Map<number, number[]>();
    const marks = inodes.get(inode) ?? [];
    marks.push(...offsets);
    this.trees.set(tree, inodes.set(inode, marks));
  }

  has(tree: U64, inode: number): boolean {
    return this.trees.get(tree)?.has(inode) ?? false;
  }

  of(tree: U64, inode: number): readonly number[] {
    return this.trees.get(tree)?.get(inode) ?? [];
  }

  inodesOf(tree: U64): Set<number> {
    return new Set(this.trees.get(tree)?.keys());
  }
}

/** What a check found in blocks that can be read, where one was run. */
export interface Hint {
  readonly code: string;
  readonly tree?: U64;
  readonly inode?: number;
  readonly key?: Key;
  readonly range?: Range;
  readonly name?: { readonly isSubvolume?: boolean };
  /** For a block that cannot be read. */
  readonly lost?: object;
}

type HintCode =
  | `extent-${'unused' | 'references' | 'overlap'}`
  | `checksum-${'stray' | 'overlap'}`
  | `subvolume-${'link' | 'unlinked'}`
  | `stripe-extent-${'wrong' | 'leftover'}`
  | 'name-mismatch'
  | 'entry-type';

/** Keys that may not be as the last commit has them. With a `knownAt` of zero, nothing is known of them. */
export interface AgedSpan extends KeySpan {
  readonly knownAt: number;
}

/** So many of a tree's nodes are asked whose blocks it has. */
const NODES_ASKED = 8;

/** What the steps of a recovery share. */
export class RecoveryContext {
  readonly volume: Volume;
  /** The trees as far as they can be trusted. */
  readonly before: SoundItems;
  readonly oldExtents: OldExtents;
  /** Known once the root tree is. */
  roots: readonly Root[] = [];
  /** By tree. */
  readonly aged = new Map<U64, KeySpans<AgedSpan>>();
  /** The subvolumes that were deleted, and are brought back. */
  readonly undeleted = new Set<U64>();
  /** The inodes that were moved to lost+found, each with the name that it last had. */
  readonly adopted: { tree: U64; inode: number; parent: number; name: ByteString }[] = [];
  /** The inodes whose items must be held against each other, with the extents that the extent tree disputes. */
  readonly suspects = new InodeMarks();
  /** Those whose mode says nothing of their kind. */
  readonly unknownKinds = new InodeMarks();
  /** Whether any file has data in a block group of another kind. */
  hasMisplacedData = false;
  /** What the damaged leaves of the checksum tree held. Only the data can tell whether it is right, and where it belongs. */
  readonly doubtedChecksums: Item[] = [];
  /** Whether any file may have data whose checksums are gone. */
  mayLackChecksums = false;
  /** The addresses of the extents to which a pointer may have been lost. */
  readonly underused: ReadonlySet<U64 | undefined>;
  /** Then pointers and extent items are missing in any case, and prove no sound item wrong. */
  readonly hasLostBlocks: boolean;
  /** Whether the default subvolume, or the entry that names it, no longer exists. */
  hasLostDefault = false;
  private reader: ScannedBlockReader | undefined;
  private live: LiveBlocks | undefined;
  private readonly lineages = new Map<U64, Lineage>();

  constructor(
    readonly forest: Forest,
    readonly notes: Notes,
    readonly environment: Environment,
    private readonly hints: readonly Hint[] = [],
  ) {
    this.volume = forest.volume;
    this.before = new SoundItems(forest);
    this.oldExtents = new OldExtents(this.volume, () => this.scanned);
    this.underused = new Set(this.hinted('extent-unused', 'extent-references').map(({ range }) => range?.start));
    this.hasLostBlocks = hints.some(({ lost }) => lost !== undefined);
  }

  /** The first use scans. */
  get scanned(): ScannedBlockReader {
    return (this.reader ??= new ScannedBlockReader(this.volume, scanChunks(this.volume)));
  }

  get liveBlocks(): LiveBlocks {
    return (this.live ??= new LiveBlocks(this.oldExtents, this.scanned.index));
  }

  /** A metadata dump has none. */
  get hasData(): boolean {
    return !isMetadataDump(this.volume);
  }

  get fileTrees(): U64[] {
    return Array.from(this.forest.roots(), ({ key }) => key.objectid).filter(isFileTreeId);
  }

  /** In this round of a repair or an earlier one. */
  hasLostItems(tree: U64): boolean {
    return this.notes.treesWithLoss.has(tree);
  }

  hinted(...codes: HintCode[]): Hint[] {
    return this.hints.filter(({ code }) => codes.some((wanted) => wanted === code));
  }

  /** Hears of the space that a commit must not write over. */
  keep?(start: Logical, length: number): void;

  /** What is already known of some of the keys stays. */
  markAged(tree: U64, span: AgedSpan): void {
    const spans = this.aged.get(tree) ?? new KeySpans();
    spans.fill(span);
    this.aged.set(tree, spans);
  }

  /** The last generation in which the tree is known to have had, or lacked, the key as it does now. */
  knownAt(tree: U64, key: Key): number {
    return this.aged.get(tree)?.at(key)?.knownAt ?? EXACT;
  }

  /** Of its own blocks, and without those of a commit that never finished. Zero if it has none. */
  lastChangeOf(tree: U64): number {
    for (const { generation } of this.scanned.index.ofTree(tree))
      if (generation <= this.volume.superblock.generation) return generation;
    return 0;
  }

  /** Whether a subvolume is newer than all that is known of its root item, so that the lack of one is no deletion. */
  isUnlisted(tree: U64): boolean {
    return (
      this.lastChangeOf(tree) > this.knownAt(TreeId.ROOT, key(tree, ItemType.ROOT_ITEM)) &&
      !this.liveBlocks.isGone(tree)
    );
  }

  lineageOf(tree: U64): Lineage {
    if (!isSubvolumeId(tree)) return new Map([[tree, Infinity]]);
    const lineage = this.lineages.get(tree) ?? this.traceLineage(tree);
    this.lineages.set(tree, lineage);
    return lineage;
  }

  /** The leaves of any age that a tree may have had, newest first. */
  leavesOf(tree: U64): ScannedBlock[] {
    const isLeaf = (limit: number) => (block: ScannedBlock) =>
      block.level === 0 && block.generation <= Math.min(limit, this.volume.superblock.generation);
    return [...this.lineageOf(tree)]
      .flatMap(([owner, limit]) => [...this.scanned.index.ofTree(owner)].filter(isLeaf(limit)))
      .sort((left, right) => right.generation - left.generation);
  }

  /** Those that can still be read. Each is good until the next. */
  *read(blocks: Iterable<ScannedBlock>): Generator<TreeBlock> {
    const bytes = Buffer.allocUnsafeSlow(this.volume.nodeSize);
    for (const { owner, address, generation } of blocks) {
      const block = unlessDamaged(() => this.scanned.readUncached(owner, { address, generation }, bytes));
      if (block) yield block;
    }
  }

  private traceLineage(tree: U64): Lineage {
    const lineage = new Map<U64, number>([[tree, Infinity]]);
    let limit = Infinity;
    let root = this.roots.find(({ key }) => key.objectid === tree);
    while (root && root.key.offset !== 0) {
      const { parentUuid, otransid } = root.item;
      limit = Math.min(limit, Math.max(Number(root.key.offset), otransid));
      root = this.roots.find(({ key, item }) =>
        parentUuid === NULL_UUID ? key.objectid === TreeId.FS : item.uuid === parentUuid,
      );
      if (!root || lineage.has(root.key.objectid)) break;
      lineage.set(root.key.objectid, limit);
    }
    if (root) return lineage;
    // Where a root item is gone, the blocks that the tree's nodes point at still tell where it came from.
    const inferred = new Map<U64, number>();
    const { index } = this.scanned;
    const nodes = [...index.ofTree(tree)].filter(({ level }) => level > 0).slice(0, NODES_ASKED);
    for (const node of this.read(nodes)) {
      for (let slot = 0; slot < node.count; slot++) {
        const { owner = tree, generation = 0 } = index.find(node.childPointer(slot)) ?? {};
        inferred.set(owner, Math.max(inferred.get(owner) ?? 0, limit < Infinity ? limit : generation));
      }
    }
    return new Map([...inferred, ...lineage].filter(([owner]) => isSubvolumeId(owner)));
  }
}
