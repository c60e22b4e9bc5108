// A repair runs twice: first in memory, and then, if that went well, on the disk.
import { display } from '../base/byte-string.js';
import { BtrkitError, orDamage } from '../base/errors.js';
import { type Observer, silentObserver } from '../base/observer.js';
import { plural } from '../base/sizes.js';
import { groupByCause } from '../check/causes.js';
import type { CheckReport } from '../check/check.js';
import { PROBLEMS } from '../check/problems.js';
import { isMetadataDump } from '../check/superblocks.js';
import type { Device } from '../device/device.js';
import { type Access, type ImageSource, openDevices } from '../device/open-devices.js';
import { replayLog } from '../log/replay.js';
import { openImage } from '../tree/open-forest.js';
import { assembleVolume } from '../volume/assemble.js';
import { droppedFiles } from './inventory.js';
import { type Repair, repairDevices, type RepairOptions } from './repair.js';

export interface RepairReport extends Omit<Repair, 'forest'> {
  /** `refused`: the result would not have been better, for the reason given, so nothing was written. */
  readonly outcome: 'nothing-to-do' | 'planned' | 'refused' | 'written';
  readonly refusal?: string;
}

export interface RepairImageOptions extends RepairOptions {
  readonly dryRun?: boolean;
  beforeWriting?(): void;
}

function withDevices<T>(source: ImageSource, access: Access, observer: Observer, use: (devices: Device[]) => T): T {
  const devices = openDevices(source, access, observer);
  try {
    return use(devices);
  } finally {
    for (const device of devices) device.close();
  }
}

function damageCount({ counts }: CheckReport): number {
  return [...counts].reduce((sum, [code, count]) => sum + (PROBLEMS[code].severity === 'warning' ? 0 : count), 0);
}

/** Damaged data that was hidden until the trees were mended is not the repair's doing. */
function refusalOf(source: ImageSource, { before, after, forest }: Repair): string | undefined {
  const left = damageCount(after) - (after.counts.get('data-lost') ?? 0);
  if (left > 0 && left >= damageCount(before)) return 'it would leave as many problems as there are now';
  const original = openImage({ ...source, recovery: { ...source.recovery, forRepair: true } }, 'read', silentObserver);
  try {
    if (!after.hasLog) orDamage(() => replayLog(original, { readData: !isMetadataDump(original.volume) }));
    const dropped = droppedFiles(original, forest);
    return dropped.length > 0
      ? `it would lose ${plural(dropped.length, 'file')}, such as ${display(dropped[0])}`
      : undefined;
  } finally {
    original.volume.close();
  }
}

function reported({ before, after, notes }: Repair): Omit<Repair, 'forest'> {
  return { before: groupByCause(before), after: groupByCause(after), notes };
}

function stateOf(devices: readonly Device[]): string {
  const { generation, root, logRoot } = assembleVolume(devices, silentObserver).superblock;
  return [generation, root, logRoot].join();
}

/** The source's undo file is made only if there is something to write. */
export function repairImage(source: ImageSource, observer: Observer, options: RepairImageOptions = {}): RepairReport {
  const settings = { ...options, recovery: source.recovery };
  const { state, ...plan } = withDevices(source, 'dry-run', observer, (devices) => {
    const found = stateOf(devices);
    const repair = repairDevices(devices, observer, settings);
    return {
      state: found,
      ...reported(repair),
      refusal: repair.notes.length > 0 ? refusalOf(source, repair) : undefined,
    };
  });
  if (plan.notes.length === 0) return { ...plan, outcome: 'nothing-to-do' };
  if (plan.refusal) return { ...plan, outcome: 'refused' };
  if (options.dryRun) return { ...plan, outcome: 'planned' };
  return withDevices(source, 'write', observer, (devices) => {
    if (stateOf(devices) !== state)
      throw new BtrkitError('EBUSY', 'the file system changed while its repair was planned', 'Run the repair again.');
    options.beforeWriting?.();
    return { ...reported(repairDevices(devices, observer, settings)), outcome: 'written' };
  });
}
