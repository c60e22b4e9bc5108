import type { Environment } from '../base/environment.js';
import type { U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { type Finding, Findings } from '../check/findings.js';
import { Inspection } from '../check/inspection.js';
import type { ProblemCode } from '../check/problems.js';
import { isMetadataDump } from '../check/superblocks.js';
import type { Forest } from '../tree/forest.js';
import type { Volume } from '../volume/volume.js';
import type { Notes } from './notes.js';
import { OldExtents } from './old-extents.js';

/** What the steps of one round of repair share. */
export class Workshop {
  readonly volume: Volume;
  /** The trees as they were found, as far as they can be trusted. */
  readonly before: Inspection;
  readonly oldExtents: OldExtents;
  /** All that the old superblock may reach. Nothing is written there. */
  readonly used: Range[] = [];
  /** By tree, the inodes whose items must be held against each other. */
  readonly suspects = new Map<U64, Set<number>>();
  /** As `tree:inode`, those whose mode says nothing of their kind. */
  readonly unknownKinds = new Set<string>();
  /** Whether any file may have data whose checksums are gone. */
  mayLackChecksums = false;
  /** The addresses of the extents to which a pointer may have been lost. */
  readonly underused: ReadonlySet<U64 | undefined>;
  /** Whether the default subvolume no longer exists. */
  hasLostDefault = false;

  constructor(
    readonly forest: Forest,
    private readonly findings: readonly Finding[],
    readonly notes: Notes,
    readonly environment: Environment,
  ) {
    this.volume = forest.volume;
    this.before = new Inspection(forest, new Findings(0));
    this.oldExtents = new OldExtents(this.before);
    this.underused = new Set(this.found('extent-unused', 'extent-references').map(({ range }) => range?.start));
  }

  /** A metadata dump has none. */
  get hasData(): boolean {
    return !isMetadataDump(this.volume);
  }

  /** In this round or an earlier one. */
  hasLostItems(tree: U64): boolean {
    return this.notes.treesWithLoss.has(tree);
  }

  found(...codes: ProblemCode[]): Finding[] {
    return this.findings.filter(({ code }) => codes.includes(code));
  }

  suspect(tree: U64, inode: number): void {
    this.suspects.set(tree, (this.suspects.get(tree) ?? new Set<number>()).add(inode));
  }

  keep(start: number, length: number): void {
    const chunk = this.volume.chunks.find(start);
    if (chunk) this.used.push({ start, end: Math.min(start + length, chunk.start + chunk.length) });
  }
}
