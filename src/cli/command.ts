import type { Command, Interfaces } from '@oclif/core';
import { withRunnableHint } from './advice.js';
import { forgetChanges } from './change-made.js';
import { type ImageFlagValues, imageSource } from './flags/image-flags.js';
import { parseWords } from './parse-words.js';
import { TerminalObserver } from './terminal/terminal-observer.js';

export const ExitCode = { DONE: 0, DAMAGE: 1, USAGE: 2, COULD_NOT_RUN: 3 } as const;

/** The default export of a file under src/commands. */
export interface CommandClass {
  new (argv: string[]): BtrkitCommand;
  run(argv: string[]): Promise<void>;
}

/**
 * What all commands share. Errors are left to `main`. It has the static members by which oclif lists and runs a
 * command, but does not extend oclif's class, which needs the whole catalogue loaded.
 */
export abstract class BtrkitCommand {
  declare static summary: string;
  declare static description: string;
  declare static examples: Command.Example[];
  declare static usage?: string;
  declare static args: Interfaces.ArgInput;
  declare static flags: Interfaces.FlagInput;
  declare static strict?: boolean;

  protected readonly observer = new TerminalObserver(() => this.exitWithDamage());

  /** `argv` has the words after the command's name. */
  constructor(protected readonly argv: string[]) {}

  static async run(this: CommandClass, argv: string[]): Promise<void> {
    const command = new this(argv);
    try {
      await command.observer.prepare();
      await command.run();
    } catch (error) {
      throw withRunnableHint(error, command.observer.source);
    } finally {
      command.close();
    }
  }

  abstract run(): Promise<void>;

  protected async parse<Flags extends object, Args extends object>(
    syntax: Interfaces.Input<Flags, object, Args>,
  ): Promise<Interfaces.ParserOutput<Flags, object, Args>> {
    const input = await parseWords(this.argv, syntax);
    const { image } = input.args as { image?: string };
    forgetChanges('dry-run' in input.flags && input.flags['dry-run'] === true);
    if (image !== undefined) this.observer.source = imageSource(image, input.flags as ImageFlagValues);
    return input;
  }

  /** Comes last, also after an error. */
  protected close(): void {
    this.observer.clear();
  }

  /** For a command that did what it could, and has reported damage. */
  protected exitWithDamage(): void {
    process.exitCode = ExitCode.DAMAGE;
  }
}
