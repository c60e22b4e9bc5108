import { createRequire } from 'node:module';
import type { Ora } from 'ora';
import type { Observer } from '../core/base/observer.js';
import { formatSize } from '../core/base/sizes.js';

import { flushOutput } from './output.js';

type OraModule = typeof import('ora');

/** Work that ends sooner shows no progress, and never loads ora. */
const QUIET_MILLISECONDS = 400;
const FRAME_MILLISECONDS = 100;

/** Warnings go to standard error. So does progress, if that is a terminal. */
export class TerminalObserver implements Observer {
  private readonly warned = new Set<string>();
  private spinner: Ora | undefined;
  private ora: OraModule | undefined;
  private nextFrame = process.stderr.isTTY ? Date.now() + QUIET_MILLISECONDS : Infinity;
  private task = { name: '', began: 0, doneAtStart: 0 };

  constructor(private readonly onDamage: () => void) {}

  /** Before Node 20.19, ora cannot be loaded in the middle of synchronous work. */
  async prepare(): Promise<void> {
    if (process.stderr.isTTY && !process.features.require_module) this.ora = await import('ora');
  }

  warn(message: string): void {
    if (this.warned.has(message)) return;
    this.warned.add(message);
    this.clear();
    flushOutput();
    process.stderr.write(`btrkit: warning: ${message}\n`);
  }

  damage(message: string): void {
    this.warn(message);
    this.onDamage();
  }

  progress(name: string, done: number, total?: number, unit?: 'bytes'): void {
    if (this.nextFrame === Infinity) return;
    const now = Date.now();
    if (name !== this.task.name) this.task = { name, began: now, doneAtStart: done };
    if (now < this.nextFrame) return;
    this.nextFrame = now + FRAME_MILLISECONDS;
    const format = (amount: number): string =>
      unit ? formatSize(Math.round(amount)) : Math.round(amount).toLocaleString('en');
    const rate = ((done - this.task.doneAtStart) * 1000) / Math.max(now - this.task.began, 1);
    const parts = [total === undefined ? format(done) : `${format(done)} of ${format(total)}`, `${format(rate)}/s`];
    if (total !== undefined && rate > 0) parts.push(`${Math.ceil(Math.max(total - done, 0) / rate)} s left`);
    this.ora ??= createRequire(import.meta.url)('ora') as OraModule;
    // Never started: its timer could not fire, and it would take over standard input.
    this.spinner ??= this.ora.default({ stream: process.stderr, color: process.env.NO_COLOR ? false : 'cyan' });
    this.spinner.text = `${name}: ${parts.join(', ')}`;
    this.spinner.render();
  }

  /** Takes the progress line off the screen, before something else is printed. */
  clear(): void {
    this.spinner?.clear();
  }

  /** No more progress. */
  silence(): void {
    this.clear();
    this.nextFrame = Infinity;
  }
}
