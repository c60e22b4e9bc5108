// The two things that can be done with a log on disk: apply it, or drop it.
import { closing } from '../../base/closing.js';
import { BtrkitError, DamageError, orError } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { ImageSource } from '../../device/open-devices.js';
import { type Change, changesOf } from '../../log/changes.js';
import type { LogFault } from '../../log/faults.js';
import { hasLog } from '../../log/log-trees.js';
import { replayLog, requireCommittable, transactionAfter } from '../../log/replay.js';
import { openForest, withVolume } from '../../recovery/open-forest.js';
import { commitWithUpkeep, warnIfUnwritable, withWritable } from '../../session/open.js';
import { dropLog } from '../../transaction/without-commit.js';
import type { Volume } from '../../volume/volume.js';

export interface ReplayReport {
  readonly hadLog: boolean;
  /** What was applied or, after a discard, lost. */
  readonly changes: readonly Change[];
  readonly faults: readonly LogFault[];
}

const NO_LOG: ReplayReport = { hadLog: false, changes: [], faults: [] };

/** One transaction. A log with faults is refused, unless it is to be salvaged. */
export function replayImage(
  source: ImageSource,
  observer: Observer,
  { dryRun = false, salvage = false } = {},
): ReplayReport {
  return withWritable(source, observer, { dryRun }, (forest) => {
    if (!hasLog(forest)) return NO_LOG;
    const replay = replayLog(forest);
    requireCommittable(replay, { salvage });
    const changes = changesOf(forest, replay);
    commitWithUpkeep(transactionAfter(forest, replay));
    return { hadLog: true, changes, faults: replay.log.faults };
  });
}

function whatIsLost(volume: Volume): ReplayReport {
  const report = orError(() => {
    const forest = openForest(volume);
    // An older root, which stands in for a lost one, has no log.
    if (!hasLog(forest)) throw new DamageError(volume.recovery.rootTree?.fault ?? 'the root tree cannot be read');
    const replay = replayLog(forest, { readData: false });
    return { hadLog: true, changes: changesOf(forest, replay), faults: replay.log.faults };
  });
  if (!(report instanceof BtrkitError)) return report;
  const consequence = 'what the log holds cannot be listed';
  return { hadLog: true, changes: [], faults: [{ stage: 'read', cause: report.message, consequence }] };
}

/** Needs only the superblocks. The trees are read, where they can be, just to say what is lost. */
export function discardLog(source: ImageSource, observer: Observer, { dryRun = false } = {}): ReplayReport {
  const volume = withVolume(source, dryRun ? 'dry-run' : 'write', observer, (assembled) => assembled);
  if (dryRun) warnIfUnwritable(source, observer);
  return closing([volume], () => {
    const { superblock } = volume;
    if (superblock.logRoot === 0) return NO_LOG;
    const report = whatIsLost(volume);
    dropLog(volume, superblock);
    return report;
  });
}
