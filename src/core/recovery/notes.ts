import type { ByteString } from '../base/byte-string.js';
import type { U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { plural } from '../base/sizes.js';
import type { Forest } from '../tree/forest.js';
import { InodeRuns } from './inode-runs.js';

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
/** Beyond so many notes, a doubt that any file may have is kept in runs of inodes. */
const MAX_LISTED = 250_000;

export class Notes {
  readonly list: Note[] = [];
  readonly treesWithLoss = new Set<U64 | undefined>();
  private readonly byTree = new Map<U64 | undefined, Map<number | undefined, Note[]>>();
  /** Of the notes on a subject that has many. */
  private readonly seen = new Set<string>();

  /** By tree and message. */
  private readonly unlisted = new Map<U64, Map<string, { effect: Note['effect']; inodes: InodeRuns }>>();

  /** For one of the few doubts that all files of a tree may have. */
  addCommonDoubt(message: string, place: Pick<Note, 'effect' | 'generation'> & { tree: U64; inode: number }): void {
    const { tree, inode, effect, generation = 0 } = place;
    if (this.list.length < MAX_LISTED || this.byTree.get(tree)?.has(inode)) return this.add('doubt', message, place);
    const byMessage = this.unlisted.get(tree) ?? new Map<string, { effect: Note['effect']; inodes: InodeRuns }>();
    const runs = byMessage.get(message) ?? { effect, inodes: new InodeRuns() };
    this.unlisted.set(tree, byMessage.set(message, runs));
    if (!runs.inodes.add(inode, generation)) this.add('doubt', message, place);
  }

  /** A note that stands for all files with each doubt that `list` has no room for. */
  *summaries(): Generator<Note> {
    for (const [tree, byMessage] of this.unlisted)
      for (const [message, { inodes }] of byMessage)
        yield { kind: 'doubt', tree, message: `of each of ${plural(inodes.count, 'more file')}: ${message}` };
  }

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

  hasAnyOn(tree: U64): boolean {
    return this.byTree.has(tree) || this.unlisted.has(tree);
  }

  on(tree: U64, inode: number): readonly Note[] {
    const notes = [...(this.byTree.get(tree)?.get(inode) ?? [])];
    for (const [message, { effect, inodes }] of this.unlisted.get(tree) ?? []) {
      const generation = inodes.generationOf(inode);
      if (generation !== undefined)
        notes.push({ kind: 'doubt', message, tree, inode, effect, generation: generation || undefined });
    }
    return notes;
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
