import { Command } from '@oclif/core';
import { tidyFlagError } from './flag-error.js';
import { TerminalObserver } from './terminal-observer.js';

export const ExitCode = { DONE: 0, DAMAGE: 1, USAGE: 2, COULD_NOT_RUN: 3 } as const;

/** What all commands share. Errors are left to `main`. */
export abstract class BtrkitCommand extends Command {
  protected readonly observer = new TerminalObserver(() => this.exitWithDamage());

  protected override async init(): Promise<void> {
    await this.observer.prepare();
  }

  protected override async catch(error: Error): Promise<never> {
    throw tidyFlagError(error);
  }

  protected override async finally(): Promise<void> {
    this.observer.clear();
  }

  /** For a command that did what it could, and has reported damage. */
  protected exitWithDamage(): void {
    process.exitCode = ExitCode.DAMAGE;
  }
}
