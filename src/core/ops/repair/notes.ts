import type { ByteString } from '../../base/byte-string.js';
import type { U64 } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';

/** One thing that a repair did, or could not bring back. */
export interface Note {
  /** `doubt`: it is there again, but nothing proves it right. `loss`: it is gone. */
  readonly kind: 'fix' | 'doubt' | 'loss';
  readonly message: string;
  readonly tree?: U64;
  readonly inode?: number;
  /** Of the file. */
  readonly range?: Range;
  /** An item of the file was itself wrong, so what it reads as now is not to be trusted. */
  readonly isCorrection?: boolean;
  /** Filled in at the end, when the names are whole again. */
  path?: ByteString;
}

export type NoteSubject = Pick<Note, 'tree' | 'inode' | 'range' | 'isCorrection'>;

export class Notes {
  readonly list: Note[] = [];
  readonly treesWithLoss = new Set<U64 | undefined>();
  private readonly seen = new Set<string>();

  add(kind: Note['kind'], message: string, place: NoteSubject = {}): void {
    const id = [message, place.tree, place.inode, place.range?.start].join();
    if (!this.seen.has(id)) this.list.push({ kind, message, ...place });
    this.seen.add(id);
    if (kind === 'loss') this.treesWithLoss.add(place.tree);
  }
}
