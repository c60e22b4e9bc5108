// A repair runs twice: first in memory, and then, if that went well, on the disk.
import { adviceOf, advise, BtrkitError, DamageError, isOutOfRoom } from '../../base/errors.js';
import { type Observer, silentObserver } from '../../base/observer.js';
import { hasRemedy } from '../../base/remedy.js';
import type { Device } from '../../device/device.js';
import type { ImageSource } from '../../device/open-devices.js';
import { locateFileSystem } from '../../recovery/locate.js';
import type { Note } from '../../recovery/notes.js';
import { withDevices } from '../../session/open.js';
import { assembleVolume } from '../../volume/assemble.js';
import { spillOf } from '../check/check.js';
import { groupByCause } from '../check/report/causes.js';
import { type Judgement, judgeRepair, type Refusal } from './guard/judge.js';
import { type Repair, repairDevices, type RepairOptions } from './repair.js';

export interface RepairReport extends Pick<Repair, 'before' | 'after' | 'notes'> {
  readonly outcome: 'nothing-to-do' | 'planned' | 'refused' | 'written';
  readonly refusal?: Refusal;
  /** With what a scan of whole disks found, if one was needed. */
  readonly source: ImageSource;
}

export interface RepairImageOptions extends RepairOptions {
  readonly dryRun?: boolean;
  beforeWriting?(): void;
}

function reported({ before, after, notes }: Repair, losses: readonly Note[]): Omit<RepairReport, 'outcome' | 'source'> {
  return { before: groupByCause(before), after: groupByCause(after), notes: [...notes, ...losses] };
}

function stateOf(devices: readonly Device[], { recovery }: ImageSource): string {
  const { generation, root, logRoot } = assembleVolume(
    devices,
    silentObserver,
    recovery?.superblock,
    recovery?.found,
  ).superblock;
  return [generation, root, logRoot].join();
}

/** The usual advice for damage is to check and repair, which would lead back here. */
function tryRepair(devices: readonly Device[], observer: Observer, options: RepairOptions): Repair {
  try {
    return repairDevices(devices, observer, options);
  } catch (error) {
    const leadsBack =
      error instanceof DamageError &&
      (!adviceOf(error) || hasRemedy(adviceOf(error), 'check', 'repair', 'repair-before-replay'));
    if (!leadsBack && !isOutOfRoom(error)) throw error;
    throw advise(error, ['Nothing was written.', { remedy: 'rescue-files' }]);
  }
}

/** The source's undo file is made only if there is something to write. */
export function repairImage(named: ImageSource, observer: Observer, options: RepairImageOptions = {}): RepairReport {
  const source = locateFileSystem(
    {
      ...named,
      dryRunMemory: spillOf(options).bytes / named.paths.length,
      recovery: { ...named.recovery, mayScan: !options.copiesOnly },
    },
    observer,
    { writes: true },
  );
  const settings = { ...options, recovery: source.recovery };
  const { state, losses, ...plan } = withDevices(source, 'dry-run', observer, (repaired) => {
    const found = stateOf(repaired, source);
    const repair = tryRepair(repaired, observer, settings);
    const judge = (original: Device[]): Judgement =>
      judgeRepair({ original, repaired, repair }, observer, source.recovery, options);
    const isIdle = repair.notes.length === 0 && repair.before.verdict === 'clean';
    const judgement: Judgement = isIdle ? { losses: [] } : withDevices(source, 'read', silentObserver, judge);
    return { state: found, source, ...judgement, ...reported(repair, judgement.losses) };
  });
  if (plan.refusal) return { ...plan, outcome: 'refused' };
  if (plan.notes.length === 0) return { ...plan, outcome: 'nothing-to-do' };
  if (options.dryRun) return { ...plan, outcome: 'planned' };
  return withDevices(source, 'write', observer, (devices) => {
    if (stateOf(devices, source) !== state)
      throw new BtrkitError('EBUSY', 'the file system changed while its repair was planned', 'Run the repair again.');
    options.beforeWriting?.();
    return { ...reported(repairDevices(devices, observer, settings), losses), source, outcome: 'written' };
  });
}
