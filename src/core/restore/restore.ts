import { type ByteString, ROOT_PATH } from '../base/byte-string.js';
import { MIB } from '../base/numbers.js';
import { WorkerPool } from '../base/worker-pool.js';
import type { FileSystem } from '../fs/file-system.js';
import { type FaultHandler, salvageTop, type Visit } from '../fs/walk.js';
import type { Destination } from '../host/destination.js';
import { FolderTarget, type LocalFolder } from '../host/folder-target.js';
import type { OnUnset, Target, TargetEntry } from '../host/target.js';
import { Copier } from './copier.js';
import { type FileTask, type ImageView, job, restoreBatch } from './file-job.js';
import { addTally, countUnset, emptyTally, type RestoreListener } from './report.js';
import { Selection, type SelectionOptions } from './selection.js';

const BATCH_FILES = 128;
const BATCH_BYTES = 4 * MIB;
/** Each stays open until its batch is done. */
const BATCH_FOLDERS = 16;
/** A larger file stays with the calling thread, which can show its progress. */
const MAX_BATCHED_SIZE = 64 * MIB;

/** What is left to do once the folders that lead there exist. */
type Step<Folder> = { parent: Folder; file: Visit } | { finished: Folder; entry: TargetEntry };

/** One run of taking files out of an image. What cannot be read or written is reported, and the rest is restored. */
export class Restore {
  readonly tally = emptyTally();
  readonly selection: Selection;
  readonly onUnset: OnUnset = (feature, cause) => countUnset(this.tally, feature, cause);

  constructor(
    private readonly fs: FileSystem,
    options: SelectionOptions,
    private readonly listener: RestoreListener,
  ) {
    this.selection = new Selection(fs, options);
  }

  /** In order, in this thread. */
  to<Folder>(target: Target<Folder>): void {
    const copier = this.copierTo(target);
    for (const step of this.steps(target, copier)) {
      if ('file' in step) copier.add(step.parent, step.file);
      else target.leave(step.finished, step.entry);
    }
  }

  /** This thread makes the folders and links. Regular files go to all threads, in batches. */
  toFolder(destination: Destination, view: ImageView, threads?: number): void {
    const { fs, tally, listener } = this;
    const { observer } = fs.forest.volume;
    const target = new FolderTarget(destination, this.onUnset);
    const pool = new WorkerPool(
      job,
      { view, destination },
      { threads, local: (files) => restoreBatch(fs, destination, files) },
    );
    const afterBatches: (() => void)[][] = [];
    try {
      for (const result of pool.map(this.batches(target, afterBatches))) {
        addTally(tally, result.tally);
        for (const message of result.warnings) observer.warn(message);
        for (const problem of result.problems) listener.onProblem(problem);
        for (const path of result.restored) listener.onRestored?.(path);
        for (const leave of afterBatches.shift() ?? []) leave();
        this.showProgress();
      }
    } finally {
      pool.close();
      target.removeSpares();
    }
  }

  private showProgress(): void {
    this.fs.forest.volume.observer.progress('Restoring', this.tally.bytes, undefined, 'bytes');
  }

  private copierTo<Folder>(target: Target<Folder>): Copier<Folder> {
    return new Copier(this.fs, target, this.tally, this.listener, () => this.showProgress());
  }

  /** For each batch it adds to `afterBatches` the folders that are complete once that one and all before it are done. */
  private *batches(target: FolderTarget, afterBatches: (() => void)[][]): Generator<FileTask[]> {
    const copier = this.copierTo(target);
    let [files, leaves, bytes] = [[] as FileTask[], [] as (() => void)[], 0];
    for (const step of this.steps<LocalFolder>(target, copier)) {
      if ('finished' in step) {
        leaves.push(() => target.leave(step.finished, step.entry));
      } else {
        const { path, name, node } = step.file;
        if (node.kind !== 'file' || node.item.links !== 1 || node.item.size > MAX_BATCHED_SIZE) {
          copier.add(step.parent, step.file);
          continue;
        }
        files.push({ parent: step.parent, path, name, subvolume: node.subvolume.id, inode: node.inode });
        bytes += node.item.size;
      }
      if (files.length < BATCH_FILES && leaves.length < BATCH_FOLDERS && bytes < BATCH_BYTES) continue;
      afterBatches.push(leaves);
      yield files;
      [files, leaves, bytes] = [[], [], 0];
    }
    afterBatches.push(leaves);
    yield files;
  }

  private *steps<Folder>(target: Target<Folder>, copier: Copier<Folder>): Generator<Step<Folder>> {
    const onFault: FaultHandler = (path, reason) => this.listener.onProblem({ side: 'image', path, reason });
    const top = salvageTop(this.fs, ROOT_PATH, onFault);
    const topEntry = copier.entryOf({ path: ROOT_PATH, name: '' as ByteString, node: top });
    const open = [{ finished: target.open(topEntry), entry: topEntry }];
    for (const visit of this.selection.visits(top, onFault, (depth) => open.length > depth)) {
      if (open.length > visit.depth) yield* open.splice(visit.depth).reverse();
      if (open.length < visit.depth) continue;
      const parent = open[visit.depth - 1].finished;
      if (visit.node.kind !== 'dir') {
        yield { parent, file: visit };
        continue;
      }
      const entry = copier.entryOf(visit);
      const folder = copier.enter(parent, entry);
      if (folder !== undefined) open.push({ finished: folder, entry });
    }
    yield* open.reverse();
  }
}
