// Decides whether a repair that was tried in memory may be written.
import { type ByteString, display } from '../../../base/byte-string.js';
import { BtrkitError } from '../../../base/errors.js';
import { type Observer, silentObserver } from '../../../base/observer.js';
import type { Range } from '../../../base/ranges.js';
import { plural } from '../../../base/sizes.js';
import type { Device } from '../../../device/device.js';
import type { RecoveryOptions } from '../../../device/open-devices.js';
import type { FileSystem } from '../../../fs/read/file-system.js';
import { volumeOn } from '../../../recovery/locate.js';
import type { Note } from '../../../recovery/notes.js';
import { openCommit } from '../../../recovery/open-forest.js';
import { readingViewOf, touchAllFiles } from '../../../session/view.js';
import { rowLength } from '../../../volume/layout.js';
import type { CheckReport } from '../../check/check.js';
import { divergenceIn, hasLostFiles, newerCommitIn, type Obstacle } from '../../check/report/obstacle.js';
import { PROBLEMS } from '../../check/report/problems.js';
import type { Repair } from '../repair.js';
import { compareFiles, type WorseFile } from './compare-files.js';
import { droppedFiles } from './dropped-inodes.js';

export interface Refusal extends Obstacle {
  readonly worse?: readonly WorseFile[];
}

export interface Judgement {
  readonly refusal?: Refusal;
  /** What the repair's own notes do not tell. */
  readonly losses: readonly Note[];
}

export interface Trial {
  readonly original: readonly Device[];
  readonly repaired: readonly Device[];
  readonly repair: Repair;
}

function damageCount({ counts }: CheckReport): number {
  return [...counts].reduce((sum, [code, count]) => sum + (PROBLEMS[code].severity === 'warning' ? 0 : count), 0);
}

function viewOn(devices: readonly Device[], recovery: RecoveryOptions = {}): FileSystem {
  return readingViewOf(volumeOn(devices, silentObserver, recovery), recovery, { rehearse: touchAllFiles });
}

/** With the user's choices that `restore` takes too, and with none, as far as each opens. Else with all of them. */
function viewsOf(devices: readonly Device[], recovery: RecoveryOptions): FileSystem[] {
  const { superblock, root, found, scan, mayScan } = recovery;
  const opened = (choices: RecoveryOptions): FileSystem[] => {
    try {
      return [viewOn(devices, { ...choices, found, scan, mayScan })];
    } catch (error) {
      if (error instanceof BtrkitError) return [];
      throw error;
    }
  };
  const [chosen = viewOn(devices, recovery)] = opened({ superblock, root });
  const plain = (superblock ?? root) === undefined ? [] : opened({});
  return [chosen, ...plain.filter(({ forest }) => forest.generation >= chosen.forest.generation)];
}

/** Only data without checksums could be healed to the wrong bytes. Parity stands for its whole row. */
function* healedRanges({ before, forest }: Repair): Generator<Range> {
  for (const { code, range } of before.findings) {
    const chunk = range && forest.volume.chunks.find(range.start);
    if (!chunk || (code !== 'data-copy' && code !== 'parity' && code !== 'stripe-extent-wrong')) continue;
    yield { start: range.start, end: range.end + (code === 'parity' ? rowLength(chunk) : 0) };
  }
}

export function judgeRepair(
  trial: Trial,
  observer: Observer,
  recovery: RecoveryOptions = {},
  { copiesOnly = false } = {},
): Judgement {
  const { original, repaired, repair } = trial;
  const { before, after, notes } = repair;
  const refused = (refusal: Refusal): Judgement => ({ refusal, losses: [] });
  const divergence = divergenceIn(repair.forest);
  if (divergence) return refused(divergence);
  if (notes.length === 0) return { losses: [] };
  if (copiesOnly && recovery.root === undefined) {
    const newer = newerCommitIn(
      openCommit(volumeOn(original, silentObserver, recovery), { recovery }).forest,
      hasLostFiles(before.findings),
    );
    if (newer) return refused(newer);
  }
  // Damaged data that was hidden until the trees were mended is not the repair's doing.
  const left = damageCount(after) - (after.counts.get('data-lost') ?? 0);
  if (left > 0 && left >= damageCount(before))
    return refused({ reason: 'it would leave as many problems as there are now' });

  const views = viewsOf(original, { ...recovery, scan: recovery.scan || repair.isOfNewerCommit });
  const result = viewOn(repaired, { ...repair.recovery, scan: false, scanFile: undefined });
  const [chosen, plain] = views.map((view) => compareFiles(view, result, notes, healedRanges(repair), observer));
  // To choose an older root is to give up what came after it.
  const givenUp = recovery.root === undefined ? [] : (plain?.worse ?? []);
  let { worse } = chosen;
  if (worse.length === 0 && recovery.root === undefined) worse = plain?.worse ?? [];
  // Files that no path leads to are not restored, but can still be recovered.
  if (worse.length === 0)
    worse = droppedFiles(views[0].forest, result.forest).map((path) => ({ path, reason: 'it would be gone' }));
  if (worse.length > 0)
    return refused({
      reason: `it would lose ${plural(worse.length, 'file')}, such as ${display(worse[0].path)}`,
      worse,
    });
  const loss = (message: string, path: ByteString): Note => ({ kind: 'loss', message, path });
  return {
    losses: [
      ...chosen.forgotten.map((path) => loss('nothing but its name was left', path)),
      ...givenUp.map(({ path }) => loss('its last version is newer than the chosen root', path)),
    ],
  };
}
