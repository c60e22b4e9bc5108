import type { Command, Interfaces } from '@oclif/core';
import { closing } from '../core/base/closing.js';
import { invariant } from '../core/base/errors.js';
import type { ImageSource } from '../core/device/open-devices.js';
import { withRunnableHint } from './advice.js';
import { forgetChanges } from './change-made.js';
import { type ImageFlagValues, imageSource } from './flags/image-flags.js';
import { parseWords } from './parse-words.js';
import { TerminalObserver } from './terminal/terminal-observer.js';

export const ExitCode = { DONE: 0, DAMAGE: 1, USAGE: 2, COULD_NOT_RUN: 3 } as const;

/** For a command that did what it could, and has reported damage. */
export function exitWithDamage(): void {
  process.exitCode = ExitCode.DAMAGE;
}

/** What a command has for as long as it runs. */
export class Context {
  readonly observer = new TerminalObserver(exitWithDamage);
  readonly onDamage = ({ message }: Error): void => this.observer.damage(message);
  readonly owned: { close(): void }[] = [];

  /** Where IMAGE and its flags say that the file system is. */
  get source(): ImageSource {
    invariant(this.observer.source, 'the command has an image');
    return this.observer.source;
  }

  /** Closes it when the command ends, also after an error. */
  own<T extends { close(): void }>(resource: T): T {
    this.owned.unshift(resource);
    return resource;
  }
}

export interface Input<Args, Flags> {
  readonly args: Interfaces.InferredArgs<Args>;
  readonly flags: Interfaces.InferredFlags<Flags>;
}

/** What oclif lists and parses. */
export interface Declaration<Args, Flags> {
  readonly summary: string;
  readonly description: string;
  readonly examples: Command.Example[];
  readonly usage?: string;
  readonly args: Args;
  readonly flags: Flags;
  /** With `false`, there may be more arguments than are declared. */
  readonly strict?: boolean;
  /** With `false`, words that start with a dash and are no flag are arguments, as in `chmod -x`. */
  readonly '--'?: boolean;
}

/** The default export of a file under src/commands. oclif's own class would need the whole catalogue loaded. */
export interface Runnable {
  /** Takes the words after the command's name. Errors are left to `main`. */
  run(words: string[]): Promise<void>;
}

export function command<Args extends Interfaces.ArgInput, Flags extends Interfaces.FlagInput>(
  declared: Declaration<Args, Flags> & {
    /** In place of `parseWords`. */
    parse?(words: string[], syntax: Declaration<Interfaces.ArgInput, Interfaces.FlagInput>): Promise<object>;
    run(context: Context, input: Input<Args, Flags> & { argv: string[] }): void | Promise<void>;
  },
): Runnable {
  async function run(words: string[]): Promise<void> {
    const context = new Context();
    const { observer } = context;
    try {
      await observer.prepare();
      const input = await (declared.parse ?? parseWords)(words, declared);
      const { args, flags } = input as { args: { image?: string }; flags: ImageFlagValues & { 'dry-run'?: boolean } };
      forgetChanges(flags['dry-run']);
      if (args.image !== undefined) observer.source = imageSource(args.image, flags);
      await declared.run(context, input as Parameters<typeof declared.run>[1]);
    } catch (error) {
      throw withRunnableHint(error, observer.source);
    } finally {
      closing(context.owned, () => observer.clear());
    }
  }
  return { ...declared, run };
}
