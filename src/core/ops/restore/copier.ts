import { type ByteString, display } from '../../base/byte-string.js';
import { BtrkitError, DamageError, orDamage } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import { BORROWED, type FileReader } from '../../fs/read/file-reader.js';
import type { FileSystem } from '../../fs/read/file-system.js';
import type { Xattr } from '../../fs/read/inode-tree.js';
import type { Visit } from '../../fs/read/walk.js';
import { causeOf, type Content, type Outcome, type Target, type TargetEntry } from '../../host/target.js';
import type { Problem, RestoreListener, Tally } from './report.js';

type Source = Omit<Visit, 'depth'>;

/** Takes single files and folders from an image to a target, and reports what goes wrong on either side. */
export class Copier<Folder> {
  /** The first name of each damaged file that has several, by link id. */
  private readonly damagedLinks = new Map<string | undefined, ByteString>();

  constructor(
    private readonly fs: FileSystem,
    private readonly target: Target<Folder>,
    private readonly tally: Tally,
    private readonly listener: RestoreListener,
    private readonly onProgress?: () => void,
  ) {}

  /** Gives nothing if what the folder holds has nowhere to go. */
  enter(parent: Folder, entry: TargetEntry): Folder | undefined {
    return this.attempt(entry.path, () => {
      const folder = this.target.enter(parent, entry);
      this.count(entry.path, folder === undefined ? 'kept' : this.target.isDone?.(folder) ? 'done' : 'made');
      return folder;
    });
  }

  leave(folder: Folder, entry: TargetEntry): void {
    this.attempt(entry.path, () => this.target.leave(folder, entry));
  }

  add(parent: Folder, source: Source): void {
    const { path } = source;
    this.attempt(path, () => {
      const entry = this.entryOf(source);
      const damagedName = this.damagedLinks.get(entry.linkId);
      const outcome = this.target.add(parent, entry);
      this.count(path, outcome);
      if (outcome === 'made' && damagedName) {
        const reason = `it is another name of ${display(damagedName)}, and has the same damage`;
        this.listener.onProblem({ side: 'image', path, reason });
      }
    });
  }

  entryOf({ path, name, node }: Source): TargetEntry {
    const { kind, item, subvolume, inode } = node;
    if (kind === 'file') safeNumber(item.size);
    const linkTarget = kind === 'symlink' ? this.fs.readLink(node) : undefined;
    if (linkTarget === '') throw new DamageError('it is a symlink without a target');
    const id = `${subvolume.id}-${inode}`;
    const linkId = kind !== 'dir' && item.links > 1 ? id : undefined;
    return {
      path,
      name,
      id,
      kind,
      item,
      xattrs: this.xattrsOf({ path, name, node }),
      content: kind === 'file' ? this.contentOf(this.fs.reader(node), path, linkId) : undefined,
      linkTarget,
      linkId,
    };
  }

  private xattrsOf({ path, node }: Source): Xattr[] {
    const xattrs = orDamage(() => node.subvolume.xattrs(node.inode));
    if (!(xattrs instanceof DamageError)) return xattrs;
    this.listener.onProblem({ side: 'image', path, reason: `any extended attributes are lost: ${xattrs.message}` });
    return [];
  }

  private contentOf(reader: FileReader, path: ByteString, linkId?: string): Content {
    let isDamaged = false;
    const onFault = (): void => {
      isDamaged = true;
      if (linkId !== undefined) this.damagedLinks.set(linkId, path);
    };
    return {
      dataRanges: () => reader.dataRanges(),
      pieces: () => this.piecesOf(reader, path, onFault),
      isDamaged: () => isDamaged,
    };
  }

  /** Faults that touch are reported as one range, with the first one's reason. */
  private *piecesOf(
    reader: FileReader,
    path: ByteString,
    onFault: () => void,
  ): Generator<{ start: number; bytes: Buffer }> {
    let problem: Problem | undefined;
    for (const { start, end, bytes, fault, salvaged } of reader.pieces(0, Infinity, BORROWED)) {
      const isSalvaged = Boolean(salvaged?.length);
      if (problem && (!fault || isSalvaged !== problem.isSalvaged)) {
        this.listener.onProblem(problem);
        problem = undefined;
      }
      if (fault) {
        onFault();
        const range = { start: problem?.range?.start ?? start, end };
        problem = { side: 'image', path, reason: problem?.reason ?? fault, range, isSalvaged };
      }
      const data = bytes ?? salvaged;
      if (!data?.length) continue;
      yield { start, bytes: data };
      this.tally.bytes += data.length;
      this.onProgress?.();
    }
    if (problem) this.listener.onProblem(problem);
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
