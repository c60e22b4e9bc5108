import { isatty } from 'node:tty';
import type { Observer } from '../../core/base/observer.js';
import { type Advice, withAdvice } from '../../core/base/remedy.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { withImageNamed } from '../advice.js';
import { noteCommit } from '../change-made.js';
import { printMessage } from './output.js';
import { ProgressLine } from './progress-line.js';

/** Warnings go to standard error. So does progress, if that is a terminal. */
export class TerminalObserver implements Observer {
  /** The file system that the command works on, for the commands that warnings suggest. */
  source: ImageSource | undefined;
  private readonly warned = new Set<string>();
  private readonly line = isatty(2) && process.env.TERM !== 'dumb' ? new ProgressLine() : undefined;

  constructor(private readonly onDamage: () => void) {}

  async prepare(): Promise<void> {
    await this.line?.prepare();
  }

  warn(message: string, advice?: Advice): void {
    if (this.warned.has(message)) return;
    this.warned.add(message);
    printMessage(`btrkit: warning: ${withImageNamed(withAdvice(message, advice), this.source)}`);
  }

  damage(message: string): void {
    this.warn(message);
    this.onDamage();
  }

  progress(task: string, done: number, total?: number, unit?: 'bytes'): void {
    this.line?.report(task, done, total, unit);
  }

  committed(): void {
    noteCommit();
  }

  pulse(): void {
    this.line?.pulse();
  }

  /** For output that is no text, and so will not come to the screen from a pipe. */
  keepProgressBesidePipe(): void {
    if (this.line) this.line.yieldsToPipe = false;
  }

  /** Takes the progress line off the screen. All that prints through output.ts does so by itself. */
  clear(): void {
    this.line?.clear();
  }

  /** No more progress. */
  silence(): void {
    this.line?.end();
  }
}
