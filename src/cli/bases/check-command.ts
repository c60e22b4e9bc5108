import type { Interfaces } from '@oclif/core';
import * as Flags from '@oclif/core/flags';
import { UsageError } from '../../core/base/errors.js';
import { MIB } from '../../core/base/numbers.js';
import type { Observer } from '../../core/base/observer.js';
import { checkImage, type CheckOptions } from '../../core/ops/check/check.js';
import {
  nextStep,
  printFindings,
  printQuotaGroups,
  printStep,
  printVerdict,
  reportJson,
} from '../reports/check-report.js';
import { type Context, exitWithDamage } from '../command.js';
import { jsonFlag, sizeFlag, threadsFlag } from '../flags/image-flags.js';
import { printJson, printMessage } from '../terminal/output.js';

/** Node itself takes about half of this. */
const LEAST_MEMORY = 128 * MIB;
const PROGRESS_LINE_MILLISECONDS = 5000;

/** Of check and scrub. */
export const checkFlags = {
  'dry-run': Flags.boolean({ char: 'n', summary: 'Print the plan of the repair, and write nothing' }),
  'undo-file': Flags.string({
    summary: 'Keep all that the repair overwrites in this new file [default: a new name in the current folder]',
    helpValue: 'FILE',
  }),
  verbose: Flags.boolean({ char: 'v', summary: 'List every finding and file, not only the first few of each problem' }),
  'max-memory': sizeFlag({ summary: 'Stay within SIZE, with files in TMPDIR if need be [default: half the memory]' }),
  ...threadsFlag,
  ...jsonFlag,
};

export type CheckFlagValues = Interfaces.InferredFlags<typeof checkFlags> & {
  readonly progress?: boolean;
  readonly 'qgroup-report'?: boolean;
};

export function checkOptions(flags: CheckFlagValues): CheckOptions {
  const maxMemory = flags['max-memory'];
  if (maxMemory !== undefined && maxMemory < LEAST_MEMORY) throw new UsageError('--max-memory must be at least 128M');
  return { threads: flags.threads, maxMemory, maxFindings: flags.verbose ? 100_000 : undefined };
}

/** For a log file: a line when a task begins, and then one every few seconds. */
function withProgressLines(observer: Observer): Observer {
  let [current, due] = ['', 0];
  return {
    warn: (...warning) => observer.warn(...warning),
    progress(task, done, total) {
      if (task === current && Date.now() < due) return;
      [current, due] = [task, Date.now() + PROGRESS_LINE_MILLISECONDS];
      printMessage(`${task}: ${total ? `${Math.min(Math.floor((100 * done) / total), 100)}%` : done}`);
    },
  };
}

/** Checks without a repair, prints the report and sets the exit code. */
export function examine(
  { source, observer }: Context,
  verb: 'check' | 'scrub',
  scope: CheckOptions,
  flags: CheckFlagValues,
): void {
  if (flags['dry-run'] || flags['undo-file']) throw new UsageError('--dry-run and --undo-file go with --repair');
  const isLogged = flags.progress && !process.stderr.isTTY;
  const report = checkImage(source, isLogged ? withProgressLines(observer) : observer, {
    ...checkOptions(flags),
    ...scope,
  });
  observer.clear();
  const next = nextStep(report, verb, source);
  if (report.verdict !== 'clean') exitWithDamage();
  if (flags.json) return printJson(reportJson(report, next));
  if (flags['qgroup-report']) printQuotaGroups(report.quotaGroups);
  printFindings(report, flags.verbose ?? false);
  printVerdict(report);
  if (next) printStep(next);
}
