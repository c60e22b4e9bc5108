import { setFlagsFromString } from 'node:v8';
import * as Flags from '@oclif/core/flags';
import { expectChange } from '../cli/change-made.js';
import { command, exitWithDamage } from '../cli/command.js';
import { imageArg, imageFlags, jsonFlag, undoFlag } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { changeJson, describeChange, faultJson } from '../cli/reports/replay-report.js';
import { plural } from '../core/base/sizes.js';
import { DamagedLogError, describeFault } from '../core/log/faults.js';
import { discardLog, replayImage, type ReplayReport } from '../core/ops/replay/replay-image.js';

export default command({
  summary: 'Apply the fsync log after a crash, as Linux would at mount',
  description: `Lists by path what the log holds, applies it in one transaction, and clears it.

The log's blocks and all logged data are verified first. If there is a fault, nothing is written and the exit code is 1. Then --salvage applies all that is sound and lists the rest, and --discard drops the log. Both exit with 0 once they are done.`,
  examples: [
    { description: 'See what the log will do', command: 'btrkit replay --dry-run crashed.img' },
    { description: 'Apply it, and keep a way back', command: 'btrkit replay --undo-file replay.undo crashed.img' },
    { description: 'Save what can be saved of a damaged log', command: 'btrkit replay --salvage crashed.img' },
  ],
  args: { image: imageArg },
  flags: {
    'dry-run': Flags.boolean({ char: 'n', summary: 'List what would happen, and write nothing' }),
    salvage: Flags.boolean({ summary: 'Apply all that is sound in a log with faults', exclusive: ['discard'] }),
    discard: Flags.boolean({ summary: 'Drop the log, and list what is lost with it' }),
    ...undoFlag,
    ...jsonFlag,
    ...imageFlags,
  },
  run({ observer, source }, { flags }) {
    const { 'dry-run': dryRun = false, salvage, discard } = flags;
    // Most of what a replay allocates lives until its commit. V8 would answer that with 30 MiB more for young objects.
    setFlagsFromString('--semi-space-growth-factor=1');
    // Inlining takes its compiler 6 MiB, and wins no time here.
    setFlagsFromString('--no-turbo-inlining');
    const printAsJson = (outcome: string, { changes, faults }: Omit<ReplayReport, 'hadLog'>): void =>
      printJson({ outcome, dryRun, changes: changes.map(changeJson), faults: faults.map(faultJson) });
    if (!dryRun) expectChange();
    try {
      const report = discard
        ? discardLog(source, observer, { dryRun })
        : replayImage(source, observer, { dryRun, salvage });
      const outcome = !report.hadLog
        ? 'no-log'
        : discard
          ? 'discarded'
          : report.faults.length > 0
            ? 'salvaged'
            : 'replayed';
      if (flags.json) printAsJson(outcome, report);
      else printReport(outcome, report, dryRun);
    } catch (error) {
      if (!flags.json || !(error instanceof DamagedLogError)) throw error;
      printAsJson('refused', { changes: [], faults: error.faults });
      exitWithDamage();
    }
  },
});

function printReport(outcome: string, { hadLog, changes, faults }: ReplayReport, dryRun: boolean): void {
  if (!hadLog) return print('There is no fsync log. Nothing was written.');
  const isDiscarded = outcome === 'discarded';
  if (isDiscarded && changes.length > 0) print('Lost with the log:');
  for (const change of changes) print(describeChange(change));
  for (const fault of faults)
    print(
      `${isDiscarded ? 'unlisted  ' : 'left out  '} ${describeFault(fault)}${isDiscarded ? '' : `; ${fault.consequence}`}`,
    );
  const counts = plural(changes.length, 'change') + (faults.length > 0 ? `, ${plural(faults.length, 'fault')}` : '');
  print(dryRun ? `The log would be ${outcome}: ${counts}. Nothing was written.` : `The log was ${outcome}: ${counts}.`);
}
