// Decides whether a repair that was tried in memory may be written.
import { type ByteString, display } from '../../../base/byte-string.js';
import { BtrkitError, orDamage } from '../../../base/errors.js';
import { type Observer, silentObserver } from '../../../base/observer.js';
import type { Range } from '../../../base/ranges.js';
import { plural } from '../../../base/sizes.js';
import type { CheckReport } from '../../check/check.js';
import { divergenceIn, newerCommitIn, type Obstacle } from '../../check/report/obstacle.js';
import { PROBLEMS } from '../../check/report/problems.js';
import { isMetadataDump } from '../../check/superblocks.js';
import type { Device } from '../../../device/device.js';
import type { RecoveryOptions } from '../../../device/open-devices.js';
import type { FileSystem } from '../../../fs/read/file-system.js';
import { readingViewOf } from '../../../session/open.js';
import { replayLog } from '../../../log/replay.js';
import type { Forest } from '../../../tree/forest.js';
import { openForest } from '../../../recovery/open-forest.js';
import { assembleVolume } from '../../../volume/assemble.js';
import { rowLength } from '../../../volume/layout.js';
import { compareFiles, type WorseFile } from './compare-files.js';
import { droppedFiles } from './dropped-inodes.js';
import type { Note } from '../notes.js';
import type { Repair } from '../repair.js';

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

function openOn(devices: readonly Device[], recovery: RecoveryOptions = {}): Forest {
  return openForest(assembleVolume(devices, silentObserver, recovery.superblock), { recovery });
}

/** With the user's choices that `restore` takes too, and with none, as far as each opens. Else with all of them. */
function viewsOf(devices: readonly Device[], recovery: RecoveryOptions): FileSystem[] {
  const { superblock, root } = recovery;
  const opened = (choices: RecoveryOptions): FileSystem[] => {
    try {
      return [readingViewOf(openOn(devices, choices))];
    } catch (error) {
      if (error instanceof BtrkitError) return [];
      throw error;
    }
  };
  const [chosen = readingViewOf(openOn(devices, recovery))] = opened({ superblock, root });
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

/** Files that no path leads to are not restored, but can still be recovered. */
function namelessLosses({ original, repair }: Trial, recovery: RecoveryOptions): WorseFile[] {
  const forest = openOn(original, recovery);
  if (!repair.after.hasLog) orDamage(() => replayLog(forest, { readData: !isMetadataDump(forest.volume) }));
  return droppedFiles(forest, repair.forest).map((path) => ({ path, reason: 'it would be gone' }));
}

export function judgeRepair(trial: Trial, observer: Observer, recovery: RecoveryOptions = {}): Judgement {
  const { original, repaired, repair } = trial;
  const { before, after, notes } = repair;
  const refused = (refusal: Refusal): Judgement => ({ refusal, losses: [] });
  const views = viewsOf(original, recovery);
  const divergence = divergenceIn(views[0].forest);
  if (divergence) return refused(divergence);
  if (notes.length === 0) return { losses: [] };
  const hasLoss = notes.some(({ kind }) => kind === 'loss');
  const newer = recovery.root === undefined ? newerCommitIn(views[0].forest, hasLoss) : undefined;
  if (newer) return refused(newer);
  // Damaged data that was hidden until the trees were mended is not the repair's doing.
  const left = damageCount(after) - (after.counts.get('data-lost') ?? 0);
  if (left > 0 && left >= damageCount(before))
    return refused({ reason: 'it would leave as many problems as there are now' });

  // Reading falls back on an older root tree, where the repair has worked out the last one and lost nothing.
  if (views[0].forest.volume.recovery.rootTree?.fault && notes.every(({ kind }) => kind === 'fix'))
    return { losses: [] };

  const result = readingViewOf(openOn(repaired, repair.recovery));
  const [chosen, plain] = views.map((view) => compareFiles(view, result, notes, healedRanges(repair), observer));
  // To choose an older root is to give up what came after it.
  const givenUp = recovery.root === undefined ? [] : (plain?.worse ?? []);
  let { worse } = chosen;
  if (worse.length === 0 && recovery.root === undefined) worse = plain?.worse ?? [];
  if (worse.length === 0) worse = namelessLosses(trial, recovery);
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
