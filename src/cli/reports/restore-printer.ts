import { type ByteString, display } from '../../core/base/byte-string.js';
import type { Observer } from '../../core/base/observer.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import { countsOfStandings, STANDINGS } from '../../core/fs/read/standing.js';
import type { Feature } from '../../core/host/set-attributes.js';
import type { Problem, RestoreListener, Tally, FileVerdict } from '../../core/ops/restore/report.js';
import { printJson } from '../terminal/output.js';
import type { FileReport } from './file-report.js';
import { rangeJson } from './range-json.js';

export interface RestoreStyle {
  readonly json: boolean;
  readonly isDryRun: boolean;
  readonly listsPaths: boolean;
  /** Then the files are counted by state, even if all are verified. */
  readonly isRecovered: boolean;
  /** Prints a line of text. */
  say(line: string): void;
}

const MAX_SNAPSHOTS_SHOWN = 10;

const FEATURE_NAMES: Record<Feature, string> = {
  owner: 'owner',
  mode: 'mode',
  time: 'exact time',
  xattr: 'extended attribute',
  hardLink: 'hard link',
  symlink: 'symlink',
  device: 'device node',
  fifo: 'FIFO',
  socket: 'socket',
};

function describe({ side, reason, range, isSalvaged }: Problem): string {
  if (side === 'target') return `cannot be written: ${reason}`;
  if (!range) return reason;
  const fate = isSalvaged ? 'hold what could be salvaged, which may be wrong' : 'are left as zeros';
  return `bytes ${range.start} to ${range.end - 1} cannot be read and ${fate}: ${reason}`;
}

/** Tells the user how a restore goes. */
export class RestorePrinter implements RestoreListener {
  readonly problems = { image: 0, target: 0 };
  private readonly files = countsOfStandings();
  private oldNames = 0;
  private deleted = 0;

  constructor(
    private readonly observer: Observer,
    private readonly style: RestoreStyle,
    private readonly report?: FileReport,
  ) {}

  onVerdict(verdict: FileVerdict): void {
    const { path, standing, doubt, hasOldName, isDeleted } = verdict;
    this.files[standing]++;
    if (hasOldName) this.oldNames++;
    if (isDeleted) this.deleted++;
    this.report?.add(verdict);
    if (doubt) this.observer.warn(`${display(path)}: it is unverified: ${doubt}`);
  }

  onRestored(path: ByteString): void {
    if (!this.style.listsPaths) return;
    if (this.style.json) printJson({ restored: display(path) });
    else this.style.say(display(path));
  }

  onProblem(problem: Problem): void {
    const { side, path, reason, range, isSalvaged = false } = problem;
    this.problems[side]++;
    if (!this.style.json) return this.observer.warn(`${display(path)}: ${describe(problem)}`);
    const bytes = range ? rangeJson(range) : null;
    printJson({ problem: { path: display(path), side, reason, range: bytes, salvaged: isSalvaged } });
  }

  summarize({ entries, bytes, done, kept, unset, unsetCauses }: Tally, snapshots: readonly ByteString[]): void {
    const { json, isDryRun, listsPaths, say } = this.style;
    const problems = this.problems.image + this.problems.target;
    const { files, oldNames, deleted } = this;
    if (json) {
      const standings = { files, oldNames, deleted };
      const leftOut = { snapshotsLeftOut: snapshots.length, pathsLeftOut: snapshots.map(display) };
      const figures = { entries, bytes: String(bytes), doneBefore: done, kept, ...leftOut, problems, ...standings };
      return printJson({ summary: { dryRun: isDryRun, ...figures, unset: Object.fromEntries(unset) } });
    }
    if (unset.size > 0) {
      const counts = Object.entries(FEATURE_NAMES).flatMap(([feature, name]) => {
        const count = unset.get(feature as Feature);
        return count ? [plural(count, name)] : [];
      });
      this.observer.warn(`could not restore ${counts.join(', ')} (${[...unsetCauses].sort().join('; ')})`);
    }
    if (kept > 0) this.observer.warn(`left out ${plural(kept, 'name')} that the target already has; -o overwrites`);
    if (snapshots.length > 0) say(`Left out ${plural(snapshots.length, 'snapshot')}; -s includes snapshots.`);
    const shown = listsPaths ? snapshots : snapshots.slice(0, MAX_SNAPSHOTS_SHOWN);
    for (const path of shown) say(`  ${display(path)}`);
    if (shown.length < snapshots.length) say(`  and ${snapshots.length - shown.length} more, which -v lists`);
    if (done > 0) say(`Went on with an earlier restore, which had done ${plural(done, 'entry', 'entries')}.`);
    if (deleted > 0) say(`Found ${plural(deleted, 'deleted file')}.`);
    if (oldNames > 0)
      say(`${plural(oldNames, 'name is', 'names are')} from earlier commits, and may have been deleted on purpose.`);
    if (this.style.isRecovered || STANDINGS.some((standing) => standing !== 'verified' && files[standing] > 0)) {
      const counts = `${files.verified} verified, ${files.unverified} unverified, ${files.older} from an older generation, ${files.partial} partial, ${files.lost} lost`;
      say(`Files: ${counts}.${this.report ? '' : ' --report FILE lists them.'}`);
    }
    const amount = `${plural(entries, 'entry', 'entries')} and ${formatSize(bytes)} of data`;
    say(
      `${isDryRun ? 'Would restore' : 'Restored'} ${amount}${problems > 0 ? `, with ${plural(problems, 'problem')}` : ''}.`,
    );
  }
}
