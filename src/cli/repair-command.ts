import { Flags } from '@oclif/core';
import { BtrkitError, UsageError } from '../core/base/errors.js';
import type { ImageSource } from '../core/device/open-devices.js';
import type { RepairOptions } from '../core/repair/repair.js';
import type { RepairReport } from '../core/repair/repair-image.js';
import { expectChange, noteChangeMade } from './change-made.js';
import { CheckCommand, type CheckFlagValues, checkOptions, imageArguments } from './check-command.js';
import { printFindings, printVerdict, quoted, reportJson } from './check-report.js';
import { print, printJson, printMessage } from './output.js';
import { noteJson, printNotes } from './repair-report.js';

export const repairFlags = {
  'dry-run': Flags.boolean({ char: 'n', summary: 'Print the plan of the repair, and write nothing' }),
  'undo-file': Flags.string({
    summary: 'Keep all that the repair overwrites in this new file [default: a new name in the current folder]',
    helpValue: 'FILE',
  }),
};

/** For a run that does not repair. */
export function refuseRepairFlags(flags: Partial<Record<keyof typeof repairFlags, unknown>>): void {
  if (flags['dry-run'] || flags['undo-file']) throw new UsageError('--dry-run and --undo-file go with --repair');
}

function newUndoName(): string {
  return `btrkit-${new Date().toISOString().replace(/[-:]|\..*/g, '')}-${process.pid}.undo`;
}

function withUndoHint<T>(undoFile: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    const isAboutUndo = error instanceof BtrkitError && error.message.startsWith(`${undoFile}:`);
    if (!isAboutUndo) throw error;
    throw new BtrkitError(
      error.code,
      error.message,
      'The undo file cannot be written there. Name another place with --undo-file.',
    );
  }
}

/** What `check --repair` and `scrub --repair` share. */
export abstract class RepairCommand extends CheckCommand {
  protected async repair(
    source: ImageSource,
    options: RepairOptions,
    flags: CheckFlagValues & { 'dry-run'?: boolean },
  ): Promise<void> {
    const { repairImage } = await import('../core/repair/repair-image.js');
    const undoFile = source.undoFile ?? newUndoName();
    const undo = ['btrkit undo', ...[undoFile, ...imageArguments(source)].map(quoted)].join(' ');
    const beforeWriting = (): void => {
      printMessage(`Writing. The undo file is ${undoFile}`);
      expectChange(`The repair was committed in part. To take it back: ${undo}`);
    };
    const settings = { ...checkOptions(flags), ...options, dryRun: flags['dry-run'], beforeWriting };
    const report = withUndoHint(undoFile, () => repairImage({ ...source, undoFile }, this.observer, settings));
    this.observer.silence();
    const { before, after, outcome, notes, refusal } = report;
    const isWritten = outcome === 'written';
    if (isWritten) noteChangeMade();
    if ((isWritten ? after : before).verdict !== 'clean') this.exitWithDamage();
    if (!flags.json) return printRepair(report, undo, flags.verbose ?? false);
    printJson({
      outcome,
      refusal: refusal ?? null,
      undoFile: isWritten ? undoFile : null,
      notes: notes.map(noteJson),
      before: reportJson(before, undefined),
      after: reportJson(after, undefined),
    });
  }
}

function printRepair(report: RepairReport, undo: string, verbose: boolean): void {
  const { before, after, outcome, refusal } = report;
  printFindings(before, verbose);
  printNotes(report, verbose);
  if (outcome !== 'nothing-to-do') {
    print(outcome === 'written' ? 'After the repair:' : 'After the repair, tried in memory:');
    printFindings(after, verbose);
  }
  printVerdict(after, undefined);
  if (outcome === 'written') print(`To take the repair back:\n  ${undo}`);
  else if (outcome === 'planned') print('Nothing was written. To repair, run it again without --dry-run.');
  else if (refusal)
    print(`Nothing was written, because ${refusal}.\n\`btrkit restore\` copies out all that can be read.`);
  else
    print(
      `Nothing was written: there is nothing ${after.verdict === 'clean' ? 'to repair' : 'that a repair can mend'}.`,
    );
}
