import * as Errors from '@oclif/core/errors';
import { BtrkitError, DamageError, hostError, systemError, UsageError } from '../core/base/errors.js';
import { loadCatalogue, loadCommand } from './catalogue.js';
import { changeMade, forgetChanges } from './change-made.js';
import { ExitCode } from './command.js';
import { commandLine } from './command-line.js';
import { blockOnFullPipes, flushOutput, OutputClosed, printJson, printMessage } from './terminal/output.js';

interface Failure {
  readonly exit: number;
  readonly code: string;
  readonly message: string;
  hint?: string;
}

/** systemd has such names. `display` never escapes a printable character, so the backslash is likely part of the name. */
function backslashHint({ code }: BtrkitError, argv: readonly string[]): string | undefined {
  const isLikely = code === 'ENOENT' && argv.some((word) => /(?<!\\)\\x[2-7][\da-f]/i.test(word));
  return isLikely ? 'In a name, \\xNN stands for a byte. Write a backslash that belongs to it as \\\\.' : undefined;
}

function failureOf(error: unknown, argv: readonly string[]): Failure {
  if (error instanceof BtrkitError) {
    const exit =
      error instanceof UsageError
        ? ExitCode.USAGE
        : error instanceof DamageError
          ? ExitCode.DAMAGE
          : ExitCode.COULD_NOT_RUN;
    return { exit, code: error.code, message: error.message, hint: error.hint ?? backslashHint(error, argv) };
  }

  const detail = error instanceof Error ? (process.env.BTRKIT_DEBUG ? error.stack : error.message) : String(error);
  const hint = 'This is a bug in btrkit. Please report it, with the output of a run with BTRKIT_DEBUG=1.';
  return { exit: ExitCode.COULD_NOT_RUN, code: 'ERR_INTERNAL', message: `internal error: ${detail}`, hint };
}

function report(error: unknown, argv: readonly string[]): void {
  if (error instanceof OutputClosed) return;
  const { exit, ...failure } = failureOf(hostError(error), argv);
  process.exitCode = exit;
  // The advice of the error may be to try again, so this comes first.
  failure.hint = [changeMade(), failure.hint].filter(Boolean).join('\n') || undefined;
  try {
    if (argv.includes('--json')) printJson({ error: failure });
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

/** Help, the version, and whatever else names no command in the usual way. */
async function runThroughOclif(argv: string[]): Promise<void> {
  const { run } = await import('@oclif/core');
  let failure: NodeJS.ErrnoException | undefined;
  // oclif's own listener would throw.
  process.stdout.removeAllListeners('error').on('error', (error: Error) => (failure ??= error));
  await run(argv, await loadCatalogue());
  await new Promise((resolve) => process.stdout.write('', () => setImmediate(resolve)));
  if (failure) throw failure.code === 'EPIPE' ? new OutputClosed() : systemError(failure, 'standard output');
  if (argv.join() === '--help') (await import('./overview.js')).printOverview();
}

async function dispatch(argv: string[]): Promise<void> {
  if (argv.includes('--help') || argv.includes('-h')) return runThroughOclif(argv);
  for (const length of [1, 2]) {
    // Also in oclif's spelling, `dump:tree`: oclif itself would load a command from outside the bundle.
    const command = await loadCommand(argv.slice(0, length).flatMap((word) => word.split(/[: ]/)));
    if (command) return command.run(argv.slice(length));
  }
  return runThroughOclif(argv);
}

/** Runs the command line, and turns every error into a message and an exit code. All output is written at its end. */
export async function main(): Promise<void> {
  const argv = withUsualSpellings(commandLine());
  forgetChanges();
  blockOnFullPipes();
  try {
    await dispatch(argv).catch(async (error: unknown) => {
      if (!(error instanceof Errors.CLIError)) throw error;
      const { usageError } = await import('./usage.js');
      throw await usageError(argv, error);
    });
    flushOutput();
  } catch (error) {
    report(error, argv);
  }
}
