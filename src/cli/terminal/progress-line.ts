// The line on a terminal that tells how long work goes. It gives way to everything else that is printed.
import { fstatSync } from 'node:fs';
import { createRequire } from 'node:module';
import { isatty } from 'node:tty';
import type { Ora } from 'ora';
import { formatSize } from '../../core/base/sizes.js';
import { flushOutput, type Stream, watchOutput } from './output.js';

type OraModule = typeof import('ora');

/** Work that ends sooner shows no progress, and never loads ora. */
const QUIET_MILLISECONDS = 400;
const FRAME_MILLISECONDS = 100;
/** A task gives a rate after this long, and counts as over after this long without a report. */
const SETTLE_MILLISECONDS = 1000;
/** The spinner, a space, and the last column, in which some terminals wrap. */
const MARGIN = 3;
const NEWLINE = 0x0a;

function duration(seconds: number): string {
  if (seconds < 100) return `${Math.ceil(seconds)} s`;
  const minutes = Math.round(seconds / 60);
  return minutes < 100 ? `${minutes} min` : `${Math.floor(minutes / 60)} h ${minutes % 60} min`;
}

interface Figures {
  readonly done: number;
  readonly total?: number;
  readonly unit?: 'bytes';
  /** For each second. */
  readonly rate?: number;
}

/** Where room is short, the rate goes first, and then the middle of the task, which may be a path. */
export function progressText(task: string, { done, total, unit, rate }: Figures, width: number): string {
  const format = (amount: number): string =>
    unit ? formatSize(Math.round(amount)) : Math.round(amount).toLocaleString('en');
  const amount = total === undefined ? format(done) : `${format(done)} of ${format(total)}`;
  const speed = rate ? `, ${format(rate)}/s` : '';
  const left = rate && total !== undefined && done < total ? `, ${duration((total - done) / rate)} left` : '';
  const title = task.charAt(0).toUpperCase() + task.slice(1);
  const whole = `${title}: ${amount}${speed}${left}`;
  if (whole.length <= width) return whole;
  const figures = `: ${amount}${left}`;
  const room = width - figures.length;
  const half = Math.max((room - '...'.length) >> 1, 8);
  const short =
    title.length <= Math.max(room, 2 * half + 3) ? title : `${title.slice(0, half)}...${title.slice(-half)}`;
  return (short + figures).slice(0, width);
}

export class ProgressLine {
  /** What reads a pipe, such as a pager, may write to the screen at any time after its first input. */
  yieldsToPipe = true;
  private readonly began = Date.now();
  private readonly output = isatty(1) ? 'screen' : fstatSync(1).isFile() ? 'file' : 'pipe';
  private readonly isWanted = isatty(2) && process.env.TERM !== 'dumb';
  private nextFrame = this.began + QUIET_MILLISECONDS;
  private task = { name: '', began: 0, doneAtStart: 0, heard: 0 };
  private isShown = false;
  private isMidLine = false;
  private ora: OraModule | undefined;
  private spinner: Ora | undefined;

  constructor() {
    if (this.isWanted) watchOutput((stream, bytes) => this.giveWay(stream, bytes));
  }

  /** Before Node 20.19, ora cannot be loaded in the middle of synchronous work. */
  async prepare(): Promise<void> {
    if (this.isWanted && !process.features.require_module) this.ora = await import('ora');
  }

  progress(name: string, done: number, total?: number, unit?: 'bytes'): void {
    if (!this.isWanted) return;
    const now = Date.now();
    if (name !== this.task.name) this.task = { name, began: now, doneAtStart: done, heard: now };
    this.task.heard = now;
    if (!this.isDue(now)) return;
    const elapsed = now - this.task.began;
    const rate = elapsed < SETTLE_MILLISECONDS ? undefined : ((done - this.task.doneAtStart) * 1000) / elapsed;
    this.draw(progressText(name, { done, total, unit, rate }, this.width));
  }

  /** Shows that work which reports nothing is alive. */
  pulse(): void {
    if (!this.isWanted) return;
    const now = Date.now();
    if (now - this.task.heard >= SETTLE_MILLISECONDS && this.isDue(now))
      this.draw(`Working: ${duration((now - this.began) / 1000)}`.slice(0, this.width));
  }

  /** Takes the line off the screen. All that prints through output.ts does so by itself. */
  clear(): void {
    if (this.isShown) this.spinner?.clear();
    this.isShown = false;
  }

  /** No more progress. */
  silence(): void {
    this.clear();
    this.nextFrame = Infinity;
  }

  private get width(): number {
    return Math.max(process.stderr.columns - MARGIN, 1);
  }

  /** Results that wait for the screen come first, and put the frame off. */
  private isDue(now: number): boolean {
    if (now < this.nextFrame) return false;
    if (this.output === 'screen') flushOutput();
    if (now < this.nextFrame || this.isMidLine) return false;
    this.nextFrame = now + FRAME_MILLISECONDS;
    // A terminal that was never given a size has 0 columns, with which ora would clear lines without end.
    process.stderr.columns ||= 80;
    return true;
  }

  private draw(text: string): void {
    this.ora ??= createRequire(import.meta.url)('ora') as OraModule;
    // Never started: its timer could not fire, and it would take over standard input.
    this.spinner ??= this.ora.default({ stream: process.stderr, color: process.env.NO_COLOR ? false : 'cyan' });
    this.spinner.text = text;
    this.spinner.render();
    this.isShown = true;
  }

  private giveWay(stream: Stream, bytes: Uint8Array): void {
    if (stream === 'messages' || this.output === 'screen') {
      this.clear();
      this.isMidLine = bytes.at(-1) !== NEWLINE;
      this.nextFrame = Math.max(this.nextFrame, Date.now() + QUIET_MILLISECONDS);
    } else if (this.output === 'pipe' && this.yieldsToPipe) this.silence();
  }
}
