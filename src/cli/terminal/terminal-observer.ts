import type { Observer } from '../../core/base/observer.js';
import { type Advice, withAdvice } from '../../core/base/remedy.js';
import type { ImageSource } from '../../core/device/open-devices.js';
import { withImageNamed } from '../advice.js';
import { noteCommit } from '../change-made.js';
import { printMessage } from './output.js';
import { ProgressLine } from './progress-line.js';

/** Warnings go to standard error. So does progress, if that is a terminal. */
export class TerminalObserver extends ProgressLine implements Observer {
  /** The file system that the command works on, for the commands that warnings suggest. */
  source: ImageSource | undefined;
  private readonly warned = new Set<string>();

  constructor(private readonly onDamage: () => void) {
    super();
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

  committed(): void {
    noteCommit();
  }
}
