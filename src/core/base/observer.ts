import type { Advice } from './remedy.js';

/** How the core, which never prints, tells its caller what is going on. */
export interface Observer {
  /** Something that the user should know, although the work goes on. */
  warn(message: string, advice?: Advice): void;
  /** Like `warn`, for damage that may cost files. A command that hears of it exits with 1. */
  damage?(message: string): void;
  /** Cheap enough to call for each block or file. */
  progress(task: string, done: number, total?: number, unit?: 'bytes'): void;
  /** Called for each read, write and compression, so that work which reports no progress can be seen to go on. */
  pulse?(): void;
  /** A new superblock is safe on the devices, though in a dry run those are in memory. */
  committed?(): void;
}

export const silentObserver: Observer = { warn() {}, progress() {} };
