import type { PendingFile } from '../data/write-data.js';

/** Stages the files of a source, and hands out their data. */
export interface Intake {
  /** If not, files are staged as `pending` goes on. */
  readonly hasAllNames: boolean;
  /** So much data is known to be too large to be kept inline. */
  readonly leastBytes: number;
  pending(): Iterable<PendingFile>;
  /** Bytes done, and in all where that is known. */
  progress(bytesStored: number): [done: number, total?: number];
  close(): void;
}
