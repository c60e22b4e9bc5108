import { display } from '../../core/base/byte-string.js';
import { BtrkitError, orError } from '../../core/base/errors.js';
import { shellQuoted } from '../../core/base/text.js';
import { obstacleOfDisks } from '../../core/ops/check/report/obstacle.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import type { Refusal } from '../../core/ops/repair/guard/judge.js';
import type { RepairReport } from '../../core/ops/repair/repair-image.js';
import type { RepairOptions } from '../../core/ops/repair/repair.js';
import { commandFor, rescueCommands } from '../advice.js';
import { expectChange, noteChangeMade } from '../change-made.js';
import { type Context, exitWithDamage } from '../command.js';
import { type CheckFlagValues, checkOptions } from './check-command.js';
import { printFindings, printStep, printVerdict, reportJson, rescueStep } from '../reports/check-report.js';
import { print, printJson, printMessage } from '../terminal/output.js';
import {
  describeLosses,
  lossesJson,
  lossesOf,
  noteJson,
  printNotes,
  printWorseFiles,
} from '../reports/repair-report.js';

function newUndoName(): string {
  return `btrkit-${new Date().toISOString().replace(/[-:]|\..*/g, '')}-${process.pid}.undo`;
}

/** What `check --repair` and `scrub --repair` share. */
export async function repair(
  { source, observer }: Context,
  options: RepairOptions,
  flags: CheckFlagValues,
): Promise<void> {
  const { repairImage } = await import('../../core/ops/repair/repair-image.js');
  const undoFile = source.undoFile ?? newUndoName();
  const undo = commandFor(`undo ${shellQuoted(undoFile)}`, source);
  const beforeWriting = (): void => {
    printMessage(`Writing. The undo file is ${undoFile}`);
    expectChange(`The repair was committed in part. To take it back: ${undo}`);
  };
  const settings = { ...checkOptions(flags), ...options, dryRun: flags['dry-run'], beforeWriting };
  const report = orError(() => repairImage({ ...source, undoFile }, observer, settings));
  if (report instanceof BtrkitError) {
    const hint = 'The undo file cannot be written there. Name another place with --undo-file.';
    throw report.message.startsWith(`${undoFile}:`) ? new BtrkitError(report.code, report.message, hint) : report;
  }
  observer.silence();
  const { before, after, outcome, notes, refusal } = report;
  const isWritten = outcome === 'written';
  if (isWritten) noteChangeMade();
  if (refusal || (isWritten ? after : before).verdict !== 'clean') exitWithDamage();
  if (!flags.json) return printRepair(report, source, undo, flags.verbose ?? false);
  printJson({
    outcome,
    refusal: refusal?.reason ?? null,
    worse: (refusal?.worse ?? []).map(({ path, reason }) => ({ path: display(path), reason })),
    rescue: refusal ? rescueCommands(source, refusal) : [],
    lost: lossesJson(lossesOf(notes)),
    undoFile: isWritten ? undoFile : null,
    notes: notes.map(noteJson),
    before: reportJson(before, undefined),
    after: reportJson(after, undefined),
  });
}

function printRefusal({ before }: RepairReport, refusal: Refusal, source: ImageSource, verbose: boolean): void {
  printFindings(before, verbose, false);
  printWorseFiles(refusal.worse ?? [], verbose);
  printVerdict(before);
  print(`Nothing was written, because ${refusal.reason}.`);
  printStep(rescueStep(source, refusal));
}

function printPlanned(source: ImageSource): void {
  const obstacle = obstacleOfDisks(source);
  if (obstacle) print(`Nothing was written, and nothing can be: ${obstacle.reason}.\n${obstacle.hint ?? ''}`);
  else print('Nothing was written. To repair, run it again without --dry-run.');
}

function printRepair(report: RepairReport, source: ImageSource, undo: string, verbose: boolean): void {
  const { before, after, outcome, refusal, notes } = report;
  if (refusal) return printRefusal(report, refusal, source, verbose);
  printFindings(before, verbose);
  printNotes(report, verbose);
  if (outcome !== 'nothing-to-do') {
    print(outcome === 'written' ? 'After the repair:' : 'After the repair, tried in memory:');
    printFindings(after, verbose);
  }
  printVerdict(after, describeLosses(lossesOf(notes)));
  if (outcome === 'written' && report.source.recovery?.found && after.dataBytes === undefined)
    print(
      `What took the superblocks or chunks may have taken data too. To see:\n  ${commandFor('scrub', { ...source, recovery: { fsid: source.recovery?.fsid } })}`,
    );
  if (outcome === 'written') print(`To take the repair back:\n  ${undo}`);
  else if (outcome === 'planned') printPlanned(report.source);
  else
    print(
      `Nothing was written: there is nothing ${after.verdict === 'clean' ? 'to repair' : 'that a repair can mend'}.`,
    );
}
