import type { Environment } from '../../base/environment.js';
import { SortedTable, type Spill } from '../../base/sorted-table.js';
import { RecoveryContext } from '../../fs/recovery/context.js';
import type { Notes } from '../../recovery/notes.js';
import type { Forest } from '../../tree/forest.js';
import type { Finding } from '../check/report/findings.js';
import { isFixedBy, type ProblemCode } from '../check/report/problems.js';

/** What the steps of one round of repair share. */
export class RepairContext extends RecoveryContext {
  /** The starts and ends of all that the old superblock may reach. Nothing is written there. */
  readonly used: SortedTable;

  constructor(
    forest: Forest,
    readonly findings: readonly Finding[],
    notes: Notes,
    environment: Environment,
    readonly spill: Spill,
  ) {
    super(forest, notes, environment, findings);
    this.used = new SortedTable(2, spill);
    for (const { tree, inode, name } of findings.filter(({ code }) => isFixedBy(code, 'inodes')))
      if (tree !== undefined && inode !== undefined && !name?.isSubvolume) this.suspects.add(tree, inode);
  }

  found(...codes: ProblemCode[]): Finding[] {
    return this.findings.filter(({ code }) => codes.includes(code));
  }

  override keep(start: number, length: number): void {
    const chunk = this.volume.chunks.find(start);
    if (chunk) this.used.append(Float64Array.of(start, Math.min(start + length, chunk.start + chunk.length)));
  }
}
