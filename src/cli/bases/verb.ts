// A verb is a command that edits an image. Declared once, it also serves as a line of `btrkit batch`.
import type { Interfaces } from '@oclif/core';
import { parseDisplayed } from '../../core/base/byte-string.js';
import { UsageError } from '../../core/base/errors.js';
import { openSession, Session } from '../../core/session/session.js';
import { expectChange, noteDryRun } from '../change-made.js';
import { command, type Context, type Declaration, type Input, type Runnable } from '../command.js';
import { subvolFlag } from '../flags/file-flags.js';
import { dryRunFlag, imageArg, imageFlags, scanFlag, undoFlag } from '../flags/image-flags.js';

/** Prints a verb's result. A command calls it after the commit. */
export type Report = () => void;

/** Its arguments are those after IMAGE, and its flags are besides those that say how to open the image. */
export interface Verb<Args = Interfaces.ArgInput, Flags = Interfaces.FlagInput> extends Declaration<Args, Flags> {
  /** Throws on wrong usage that the parser cannot see, before the image is opened. */
  validate?(input: Input<Args, Flags>): void;
  /** True where this use changes nothing: the command then opens the image read-only. */
  onlyReads?(input: Input<Args, Flags>): boolean;
  /** No use changes anything, so there is no --undo-file and no --dry-run. */
  readonly neverWrites?: boolean;
  /** If it throws, nothing more is committed. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- most verbs report nothing
  run(session: Session, input: Input<Args, Flags>): Report | void;
}

const placingFlags = { ...subvolFlag, ...imageFlags };
export const sessionFlags = { ...placingFlags, ...undoFlag, ...dryRunFlag };
type SessionFlags = Interfaces.InferredFlags<typeof sessionFlags>;

/** What the command does not commit is abandoned. */
export function sessionFor(context: Context, flags: SessionFlags, { onlyReads = false, logs = false } = {}): Session {
  const access = onlyReads ? 'read' : flags['dry-run'] ? 'dry-run' : 'write';
  const subvolume = flags.subvol === undefined ? undefined : parseDisplayed(flags.subvol);
  return context.own(openSession(context.source, context.observer, { access, logs, subvolume }));
}

/** The default export of a verb's file under src/commands. `batch` finds the verb through it. */
export function verbCommand<Args extends Interfaces.ArgInput, Flags extends Interfaces.FlagInput>(
  verb: Verb<Args, Flags>,
): Runnable & { verb(): Verb<Args, Flags> } {
  const runnable = command({
    ...verb,
    args: { image: imageArg, ...verb.args },
    flags: {
      ...verb.flags,
      ...(verb.neverWrites ? placingFlags : sessionFlags),
      ...((verb.neverWrites ?? verb.onlyReads) && scanFlag),
    },
    run(context, parsed) {
      const input = parsed as unknown as Input<Args, Flags> & { flags: SessionFlags };
      verb.validate?.(input);
      const onlyReads = verb.neverWrites ?? verb.onlyReads?.(input) ?? false;
      if (!onlyReads && context.source.recovery?.scan) throw new UsageError('--scan is only for reading');
      const session = sessionFor(context, input.flags, { onlyReads });
      session.mayCommitEarly = true;
      expectChange('The steps before this one were committed.');
      const report = verb.run(session, input);
      expectChange();
      if (!onlyReads) session.commit();
      report?.();
      if (!onlyReads) noteDryRun();
    },
  });
  return { ...runnable, verb: () => verb };
}
