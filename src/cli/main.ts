import { fileURLToPath } from 'node:url';
import { Config, Errors, run, settings } from '@oclif/core';
import { BtrkitError, DamageError, UsageError } from '../core/base/errors.js';
import { ExitCode } from './command.js';
import { commandLine } from './command-line.js';
import { flushOutput, OutputClosed, printJson, printMessage } from './output.js';

interface Failure {
  readonly exit: number;
  readonly code: string;
  readonly message: string;
  readonly hint?: string;
}

function failureOf(error: unknown): Failure {
  if (error instanceof BtrkitError) {
    const exit =
      error instanceof UsageError
        ? ExitCode.USAGE
        : error instanceof DamageError
          ? ExitCode.DAMAGE
          : ExitCode.COULD_NOT_RUN;
    return { exit, code: error.code, message: error.message, hint: error.hint };
  }

  const detail = error instanceof Error ? (process.env.BTRKIT_DEBUG ? error.stack : error.message) : String(error);
  const hint = 'This is a bug in btrkit. Please report it, with the output of a run with BTRKIT_DEBUG=1.';
  return { exit: ExitCode.COULD_NOT_RUN, code: 'ERR_INTERNAL', message: `internal error: ${detail}`, hint };
}

function report(error: unknown, asJson: boolean): void {
  if (error instanceof OutputClosed) return;
  const { exit, ...failure } = failureOf(error);
  process.exitCode = exit;
  if (asJson) printJson({ error: failure });
  try {
    printMessage(`btrkit: ${failure.message}${failure.hint ? `\n${failure.hint}` : ''}`);
  } catch {
    // The error at hand matters more than one about the output.
  }
}

/** `help check` is `check --help`. */
function withUsualSpellings([first = '--help', ...rest]: string[]): string[] {
  if (first === 'help' || first === '-h') return [...rest, '--help'];
  return [first === 'version' || first === '-V' ? '--version' : first, ...rest];
}

/** Runs the command line, and turns every error into a message and an exit code. */
export async function main(entryUrl: string): Promise<void> {
  const argv = withUsualSpellings(commandLine());
  settings.enableAutoTranspile = false;
  try {
    const config = await Config.load({
      root: fileURLToPath(new URL('..', entryUrl)),
      userPlugins: false,
      devPlugins: false,
    });
    await run(argv, config).catch(async (error: unknown) => {
      if (!(error instanceof Errors.CLIError)) throw error;
      const { usageError } = await import('./usage.js');
      throw await usageError(config, argv, error);
    });
    if (argv.join() === '--help') (await import('./overview.js')).printOverview();
    flushOutput();
  } catch (error) {
    report(error, argv.includes('--json'));
  }
}
