import { type ByteString, display } from '../../base/byte-string.js';
import { BtrkitError, DamageError } from '../../base/errors.js';
import type { FileSystem } from '../../fs/read/file-system.js';
import type { Visit } from '../../fs/read/walk.js';
import { causeOf } from '../../host/set-attributes.js';
import { type ImageEntry, ImageFiles, type Loss } from '../../transfer/image/image-source.js';
import type { Outcome, Sink } from '../../transfer/sink.js';
import type { RestoreListener, Tally } from './report.js';

/** Takes single files and folders from an image to a target, and reports what goes wrong on either side. */
export class Copier<Folder> {
  readonly source: ImageFiles;
  /** The first name of each damaged file that has several, by link id. */
  private readonly damagedLinks = new Map<string | undefined, ByteString>();

  constructor(
    fs: FileSystem,
    private readonly target: Sink<Folder>,
    private readonly tally: Tally,
    private readonly listener: RestoreListener,
    onProgress?: () => void,
  ) {
    const onLoss = (loss: Loss, linkId?: string): void => {
      if (linkId !== undefined) this.damagedLinks.set(linkId, loss.path);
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
      this.count(entry.path, folder === undefined ? 'kept' : this.target.isDone?.(folder) ? 'done' : 'made');
      return folder;
    });
  }

  leave(folder: Folder, entry: ImageEntry): void {
    this.attempt(entry.path, () => this.target.leave(folder, entry));
  }

  add(parent: Folder, source: Omit<Visit, 'depth'>): void {
    const { path } = source;
    this.attempt(path, () => {
      const entry = this.source.entryOf(source);
      const damagedName = this.damagedLinks.get(entry.linkId);
      const outcome = this.target.add(parent, entry);
      this.count(path, outcome);
      if (outcome === 'made' && damagedName) {
        const reason = `it is another name of ${display(damagedName)}, and has the same damage`;
        this.listener.onProblem({ side: 'image', path, reason });
      }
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
      this.listener.onProblem({ side: error instanceof DamageError ? 'image' : 'target', path, reason });
      return undefined;
    }
  }
}
