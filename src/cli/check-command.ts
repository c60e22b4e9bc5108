import { Flags } from '@oclif/core';
import { UsageError } from '../core/base/errors.js';
import { MIB } from '../core/base/numbers.js';
import { type CheckOptions, type CheckReport, checkImage } from '../core/check/check.js';
import type { ImageSource } from '../core/device/open-devices.js';
import { nextStep, printFindings, printVerdict, reportJson } from './check-report.js';
import { BtrkitCommand } from './command.js';
import { type ImageFlagValues, jsonFlag, sizeFlag, threadsFlag } from './flags.js';
import { printJson } from './output.js';

/** Node itself takes about half of this. */
const LEAST_MEMORY = 128 * MIB;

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
}

export function checkOptions(flags: CheckFlagValues): CheckOptions {
  const maxMemory = flags['max-memory'];
  if (maxMemory !== undefined && maxMemory < LEAST_MEMORY) throw new UsageError('--max-memory must be at least 128M');
  return { threads: flags.threads, maxMemory, maxFindings: flags.verbose ? 100_000 : undefined };
}

/** The arguments that name the same file system in another command. */
function imageArguments({ paths: [image, ...others], partition, offset, backing = [] }: ImageSource): string[] {
  return [
    image,
    ...others.flatMap((path) => ['--device', path]),
    ...backing.flatMap((path) => ['--backing', path]),
    ...(partition === undefined ? [] : ['--partition', String(partition)]),
    ...(offset === undefined ? [] : ['--image-offset', String(offset)]),
  ];
}

/** What check and scrub share. */
export abstract class CheckCommand extends BtrkitCommand {
  protected examine(source: ImageSource, options: CheckOptions): CheckReport {
    const report = checkImage(source, this.observer, options);
    this.observer.clear();
    return report;
  }

  protected conclude(verb: 'check' | 'scrub', source: ImageSource, report: CheckReport, flags: CheckFlagValues): void {
    const next = nextStep(report, verb, imageArguments(source));
    if (report.verdict !== 'clean') this.exitWithDamage();
    if (flags.json) return printJson(reportJson(report, next));
    printFindings(report, flags.verbose ?? false);
    printVerdict(report, next);
  }
}
