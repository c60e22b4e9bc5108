import type { ByteString } from '../base/byte-string.js';
import type { U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import type { Forest } from '../tree/forest.js';

/** One thing that a recovery or a repair did, or could not bring back. */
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
  /**
   * `older`: the file is as `generation` had it. `old-name`: no later commit confirms its name. `deleted`: it was
   * brought back. `gap`: the range is no hole, but missing. `nothing-left`: only its name is known.
   */
  readonly effect?: 'older' | 'old-name' | 'deleted' | 'gap' | 'nothing-left';
  readonly generation?: number;
  /** Filled in at the end, when the names are whole again. */
  path?: ByteString;
}

export type NoteSubject = Pick<Note, 'tree' | 'inode' | 'range' | 'isCorrection' | 'effect' | 'generation'>;

const FEW_NOTES = 8;

export class Notes {
  readonly list: Note[] = [];
  readonly treesWithLoss = new Set<U64 | undefined>();
  private readonly byTree = new Map<U64 | undefined, Map<number | undefined, Note[]>>();
  /** Of the notes on a subject that has many. */
  private readonly seen = new Set<string>();

  add(kind: Note['kind'], message: string, place: NoteSubject = {}): void {
    const { tree, inode, range } = place;
    if (kind === 'loss') this.treesWithLoss.add(tree);
    const byInode = this.byTree.get(tree) ?? new Map<number | undefined, Note[]>();
    const others = byInode.get(inode) ?? [];
    const isSame = (other: Note): boolean => other.message === message && other.range?.start === range?.start;
    if (others.slice(0, FEW_NOTES).some(isSame)) return;
    if (
      others.length >= FEW_NOTES &&
      this.seen.size === this.seen.add([message, tree, inode, range?.start].join()).size
    )
      return;
    const note = { kind, message, ...place };
    others.push(note);
    this.list.push(note);
    this.byTree.set(tree, byInode.set(inode, others));
  }

  byInodeOf(tree: U64): ReadonlyMap<number | undefined, readonly Note[]> | undefined {
    return this.byTree.get(tree);
  }

  on(tree: U64, inode: number): readonly Note[] {
    return this.byTree.get(tree)?.get(inode) ?? [];
  }
}

const recovered = new WeakMap<Forest, Notes>();

/** For a forest that a recovery made. */
export function attachNotes(forest: Forest, notes: Notes): void {
  recovered.set(forest, notes);
}

export function notesOf(forest: Forest): Notes | undefined {
  return recovered.get(forest);
}
