import * as Flags from '@oclif/core/flags';
import { UsageError } from '../../core/base/errors.js';
import { MIB } from '../../core/base/numbers.js';
import type { Observer } from '../../core/base/observer.js';
import { checkImage, type CheckOptions, type CheckReport } from '../../core/ops/check/check.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { nextStep, printFindings, printStep, printVerdict, reportJson } from '../reports/check-report.js';
import { BtrkitCommand } from '../command.js';
import { type ImageFlagValues, jsonFlag, sizeFlag, threadsFlag } from '../flags/image-flags.js';
import { printJson, printMessage } from '../terminal/output.js';

/** Node itself takes about half of this. */
const LEAST_MEMORY = 128 * MIB;
const PROGRESS_LINE_MILLISECONDS = 5000;

export const checkFlags = {
  verbose: Flags.boolean({ char: 'v', summary: 'List every finding and file, not only the first few of each problem' }),
  'max-memory': sizeFlag({ summary: 'Stay within SIZE, with files in TMPDIR if need be [default: half the memory]' }),
  ...threadsFlag,
  ...jsonFlag,
};

export interface CheckFlagValues extends ImageFlagValues {
  verbose?: boolean;
  'max-memory'?: number;
  threads?: number;
  json?: boolean;
  progress?: boolean;
}

type CommandOptions = CheckOptions & { readonly showsProgress?: boolean };

export function checkOptions(flags: CheckFlagValues): CommandOptions {
  const maxMemory = flags['max-memory'];
  if (maxMemory !== undefined && maxMemory < LEAST_MEMORY) throw new UsageError('--max-memory must be at least 128M');
  return {
    threads: flags.threads,
    maxMemory,
    maxFindings: flags.verbose ? 100_000 : undefined,
    showsProgress: flags.progress,
  };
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

/** What check and scrub share. */
export abstract class CheckCommand extends BtrkitCommand {
  protected examine(source: ImageSource, options: CommandOptions): CheckReport {
    const isLogged = options.showsProgress && !process.stderr.isTTY;
    const report = checkImage(source, isLogged ? withProgressLines(this.observer) : this.observer, options);
    this.observer.clear();
    return report;
  }

  protected conclude(verb: 'check' | 'scrub', source: ImageSource, report: CheckReport, flags: CheckFlagValues): void {
    const next = nextStep(report, verb, source);
    if (report.verdict !== 'clean') this.exitWithDamage();
    if (flags.json) return printJson(reportJson(report, next));
    printFindings(report, flags.verbose ?? false);
    printVerdict(report);
    if (next) printStep(next);
  }
}
