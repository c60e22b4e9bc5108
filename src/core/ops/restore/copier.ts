import { type ByteString, display } from '../../base/byte-string.js';
import { BtrkitError, DamageError } from '../../base/errors.js';
import { type FileSystem, notesOn } from '../../fs/read/file-system.js';
import { isDeleted, type Standing, standingByNotes, warningsIn, worstOf } from '../../fs/read/standing.js';
import type { Visit } from '../../fs/read/walk.js';
import { causeOf } from '../../host/set-attributes.js';
import type { Note } from '../../recovery/notes.js';
import { type ImageEntry, ImageFiles, type Loss } from '../../transfer/image/image-source.js';
import type { Outcome, Sink } from '../../transfer/sink.js';
import type { RestoreListener, Tally } from './report.js';

/** Takes single files and folders from an image to a target, and reports what goes wrong on either side. */
export class Copier<Folder> {
  readonly source: ImageFiles;
  /** The first name of each damaged file that has several, by link id. */
  private readonly damagedLinks = new Map<string | undefined, ByteString>();

  /** Of the file that is being copied. */
  private losses: Loss[] = [];

  constructor(
    fs: FileSystem,
    private readonly target: Sink<Folder>,
    private readonly tally: Tally,
    private readonly listener: RestoreListener,
    onProgress?: () => void,
  ) {
    const onLoss = (loss: Loss, linkId?: string): void => {
      if (linkId !== undefined) this.damagedLinks.set(linkId, loss.path);
      this.losses.push(loss);
      listener.onProblem({ side: 'image', ...loss });
    };
    this.source = new ImageFiles(fs, onLoss, (bytes) => {
      tally.bytes += bytes;
      onProgress?.();
    });
  }

  /** Gives nothing if what the folder holds has nowhere to go. */
  enter(parent: Folder, entry: ImageEntry): Folder | undefined {
    return this.attempt(entry.path, () => {
      const folder = this.target.enter(parent, entry);
      this.tellLosses(entry);
      this.count(entry.path, folder === undefined ? 'kept' : this.target.isDone?.(folder) ? 'done' : 'made');
      return folder;
    });
  }

  leave(folder: Folder, entry: ImageEntry): void {
    this.attempt(entry.path, () => this.target.leave(folder, entry));
  }

  add(parent: Folder, source: Omit<Visit, 'depth'>): void {
    const { path, node } = source;
    const notes = notesOn(node);
    const isEmpty = standingByNotes(notes) === 'lost';
    if (this.losses.length > 0) this.losses = [];
    const outcome = this.attempt(path, () => {
      if (isEmpty) throw new DamageError('nothing but its name is left');
      const entry = this.source.entryOf(source);
      const damagedName = this.damagedLinks.get(entry.linkId);
      const bytesBefore = this.tally.bytes;
      const added = this.target.add(parent, entry);
      this.count(path, added);
      if (added !== 'made') return added;
      if (damagedName) {
        const reason = `it is another name of ${display(damagedName)}, and has the same damage`;
        this.listener.onProblem({ side: 'image', path, reason });
      }
      this.tellLosses(entry);
      const hasBytes = this.tally.bytes > bytesBefore;
      const isLost = !hasBytes && this.losses.some(({ range }) => range);
      this.judge(entry, notes, isLost ? 'lost' : damagedName || this.losses.length > 0 ? 'partial' : 'verified');
      return added;
    });
    if (outcome === undefined && this.losses.length > 0)
      this.listener.onVerdict?.({ path, standing: 'lost', isDeleted: isDeleted(node) });
  }

  private tellLosses({ path, node }: ImageEntry): void {
    for (const { kind, message: reason } of warningsIn(notesOn(node)))
      if (kind === 'loss') this.listener.onProblem({ side: 'image', path, reason });
  }

  private judge({ path, content, node }: ImageEntry, notes: readonly Note[], byReading: Standing): void {
    const unverified = content?.unverified();
    if (notes.length === 0 && !unverified && byReading === 'verified')
      return this.listener.onVerdict?.({ path, standing: 'verified' });
    const lacksChecksums = unverified === 'checksums-lost' ? 'no checksums are left of some of its data' : undefined;
    const generations = notes.flatMap(({ generation }) => generation ?? []);
    this.listener.onVerdict?.({
      path,
      standing: worstOf([byReading, standingByNotes(notes), unverified ? 'unverified' : 'verified']),
      ranges: this.losses.flatMap(({ range }) => range ?? []),
      generation: generations.length > 0 ? Math.min(...generations) : undefined,
      doubt: warningsIn(notes).find(({ kind }) => kind === 'doubt')?.message ?? lacksChecksums,
      isDeleted: isDeleted(node),
      hasOldName: notes.some(({ effect }) => effect === 'old-name'),
    });
  }

  private count(path: ByteString, outcome: Outcome): void {
    if (outcome === 'kept' || outcome === 'done') this.tally[outcome]++;
    if (outcome !== 'made') return;
    this.tally.entries++;
    this.listener.onRestored?.(path);
  }

  private attempt<T>(path: ByteString, step: () => T): T | undefined {
    try {
      return step();
    } catch (error) {
      const reason = error instanceof DamageError ? error.message : causeOf(error);
      const { code = '' } = error as NodeJS.ErrnoException;
      if (!(error instanceof DamageError) && (code === 'ERR_MISSING_MODULE' || !this.target.survives(code))) {
        if (error instanceof BtrkitError) throw error;
        throw new BtrkitError(
          code,
          `cannot restore ${display(path)}: ${reason}`,
          code === 'EMFILE' ? 'Raise the limit of `ulimit -n`.' : 'Make room, or restore to another place.',
        );
      }
      if (error instanceof DamageError) this.losses.push({ path, reason });
      this.listener.onProblem({ side: error instanceof DamageError ? 'image' : 'target', path, reason });
      return undefined;
    }
  }
}
