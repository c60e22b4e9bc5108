import { type Environment, NULL_UUID } from '../../base/environment.js';
import type { U64 } from '../../base/numbers.js';
import { SortedTable } from '../../base/sorted-table.js';
import { type Finding, Findings } from '../check/report/findings.js';
import { CheckContext } from '../check/context.js';
import type { ProblemCode } from '../check/report/problems.js';
import { isMetadataDump } from '../check/superblocks.js';
import { isFileTreeId, TreeId } from '../../format/key.js';
import type { Item } from '../../format/tree-block.js';
import type { Forest } from '../../tree/forest.js';
import type { Volume } from '../../volume/volume.js';
import type { Notes } from './notes.js';
import { OldExtents } from './space/old-extents.js';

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

/** What the steps of one round of repair share. */
export class RepairContext {
  readonly volume: Volume;
  /** The trees as they were found, as far as they can be trusted. */
  readonly before: CheckContext;
  readonly oldExtents: OldExtents;
  /** The starts and ends of all that the old superblock may reach. Nothing is written there. */
  readonly used = new SortedTable(2);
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
  /** Whether the default subvolume no longer exists. */
  hasLostDefault = false;

  constructor(
    readonly forest: Forest,
    readonly findings: readonly Finding[],
    readonly notes: Notes,
    readonly environment: Environment,
  ) {
    this.volume = forest.volume;
    this.before = new CheckContext(forest, new Findings(0));
    this.oldExtents = new OldExtents(this.before);
    this.underused = new Set(this.found('extent-unused', 'extent-references').map(({ range }) => range?.start));
  }

  /** A metadata dump has none. */
  get hasData(): boolean {
    return !isMetadataDump(this.volume);
  }

  get fileTrees(): U64[] {
    return Array.from(this.forest.roots(), ({ key }) => key.objectid).filter(isFileTreeId);
  }

  /** In this round or an earlier one. */
  hasLostItems(tree: U64): boolean {
    return this.notes.treesWithLoss.has(tree);
  }

  found(...codes: ProblemCode[]): Finding[] {
    return this.findings.filter(({ code }) => codes.includes(code));
  }

  keep(start: number, length: number): void {
    const chunk = this.volume.chunks.find(start);
    if (chunk) this.used.append(Float64Array.of(start, Math.min(start + length, chunk.start + chunk.length)));
  }

  /** The trees whose blocks this one may have, each with the last generation in which it could get them. */
  lineageOf(tree: U64): Map<U64, number> {
    const { roots } = this.before;
    const lineage = new Map<U64, number>([[tree, Infinity]]);
    let limit = Infinity;
    for (let root = roots.find(({ key }) => key.objectid === tree); root && root.key.offset !== 0;) {
      const { parentUuid, otransid } = root.item;
      limit = Math.min(limit, Math.max(Number(root.key.offset), otransid));
      root = roots.find(({ key, item }) =>
        parentUuid === NULL_UUID ? key.objectid === TreeId.FS : item.uuid === parentUuid,
      );
      if (!root || lineage.has(root.key.objectid)) break;
      lineage.set(root.key.objectid, limit);
    }
    return lineage;
  }
}
