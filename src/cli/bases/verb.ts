// A verb is a command that edits an image. Declared once, it also serves as a line of `btrkit batch`.
import type { Command, Interfaces } from '@oclif/core';
import { parseDisplayed } from '../../core/base/byte-string.js';
import { openSession, Session } from '../../core/session/session.js';
import { expectChange, noteDryRun } from '../change-made.js';
import { BtrkitCommand, type CommandClass } from '../command.js';
import { subvolFlag } from '../flags/file-flags.js';
import { dryRunFlag, imageArg, imageFlags, imageSource, undoFlag } from '../flags/image-flags.js';

export interface VerbInput<Args, Flags> {
  readonly args: Interfaces.InferredArgs<Args>;
  readonly flags: Interfaces.InferredFlags<Flags>;
}

/** Prints a verb's result. A command calls it after the commit. */
export type Report = () => void;

export interface Verb<Args = Interfaces.ArgInput, Flags = Interfaces.FlagInput> {
  readonly summary: string;
  readonly description: string;
  readonly examples: Command.Example[];
  /** Those after IMAGE. */
  readonly args: Args;
  /** Besides those that say how to open the image. */
  readonly flags: Flags;
  /** Words that start with a dash and are no flag are arguments, as in `chmod -x`. */
  readonly hasDashedArgs?: boolean;
  /** Throws on wrong usage that the parser cannot see, before the image is opened. */
  validate?(input: VerbInput<Args, Flags>): void;
  /** True where this use changes nothing: the command then opens the image read-only. */
  onlyReads?(input: VerbInput<Args, Flags>): boolean;
  /** No use changes anything, so there is no --undo-file and no --dry-run. */
  readonly neverWrites?: boolean;
  /** If it throws, nothing more is committed. */
  // eslint-disable-next-line @typescript-eslint/no-invalid-void-type -- most verbs report nothing
  run(session: Session, input: VerbInput<Args, Flags>): Report | void;
}

const placingFlags = { ...subvolFlag, ...imageFlags };
export const sessionFlags = { ...placingFlags, ...undoFlag, ...dryRunFlag };
type SessionFlags = Interfaces.InferredFlags<typeof sessionFlags>;

/** A command with a session, which is closed at the end. What it does not commit is abandoned. */
export abstract class SessionCommand extends BtrkitCommand {
  private session: Session | undefined;

  protected openSession(image: string, flags: SessionFlags, { onlyReads = false, logs = false } = {}): Session {
    const access = onlyReads ? 'read' : flags['dry-run'] ? 'dry-run' : 'write';
    const subvolume = flags.subvol === undefined ? undefined : parseDisplayed(flags.subvol);
    this.session = openSession(imageSource(image, flags), this.observer, { access, logs, subvolume });
    return this.session;
  }

  protected override close(): void {
    super.close();
    this.session?.close();
  }
}

/** The default export of a verb's file under src/commands. `batch` finds the verb through it. */
export function verbCommand<Args extends Interfaces.ArgInput, Flags extends Interfaces.FlagInput>(
  verb: Verb<Args, Flags>,
): CommandClass {
  // oclif would take a missing argument from standard input.
  for (const arg of Object.values(verb.args)) arg.ignoreStdin = true;
  return class VerbCommand extends SessionCommand {
    static override summary = verb.summary;
    static override description = verb.description;
    static override examples = verb.examples;
    static override args = { image: imageArg, ...verb.args };
    static override flags = { ...verb.flags, ...(verb.neverWrites ? placingFlags : sessionFlags) };
    static '--' = !verb.hasDashedArgs;

    static verb(): Verb<Args, Flags> {
      return verb;
    }

    async run(): Promise<void> {
      const input = (await this.parse(VerbCommand)) as unknown as VerbInput<Args, Flags> & {
        args: { image: string };
        flags: SessionFlags;
      };
      verb.validate?.(input);
      const onlyReads = verb.neverWrites ?? verb.onlyReads?.(input) ?? false;
      const session = this.openSession(input.args.image, input.flags, { onlyReads });
      session.mayCommitEarly = true;
      expectChange('The steps before this one were committed.');
      const report = verb.run(session, input);
      expectChange();
      if (!onlyReads) session.commit();
      report?.();
      if (!onlyReads) noteDryRun();
    }
  };
}

export function verbOf(command: CommandClass | undefined): Verb | undefined {
  return (command as { verb?: () => Verb } | undefined)?.verb?.();
}

/** For oclif's parser, to read a line of a script. */
export function syntaxOf({ args, flags, hasDashedArgs }: Verb): Pick<Verb, 'args' | 'flags'> & { '--': boolean } {
  return { args, flags, '--': !hasDashedArgs };
}
