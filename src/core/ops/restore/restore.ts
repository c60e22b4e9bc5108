import { availableParallelism } from 'node:os';
import { type ByteString, ROOT_PATH } from '../../base/byte-string.js';
import { adviceOf, BtrkitError, DamageError } from '../../base/errors.js';
import { MIB } from '../../base/numbers.js';
import { spareDescriptors } from '../../base/workers/process-limits.js';
import { WorkerPool } from '../../base/workers/worker-pool.js';
import type { FileSystem } from '../../fs/read/file-system.js';
import { type FaultHandler, salvageTop, type Visit } from '../../fs/read/walk.js';
import type { Destination } from '../../host/destination.js';
import type { OnUnset } from '../../host/set-attributes.js';
import { notesOf } from '../../recovery/notes.js';
import { wasScanned } from '../../recovery/scan/scan-volume.js';
import { FolderSink, type LocalFolder } from '../../transfer/folder/folder-sink.js';
import type { ImageEntry } from '../../transfer/image/image-source.js';
import type { Sink } from '../../transfer/sink.js';
import { Copier } from './copier.js';
import { type FileTask, type ImageView, job, restoreBatch } from './file-job.js';
import { addTally, countUnset, emptyTally, type RestoreListener } from './report.js';
import { Selection, type SelectionOptions } from './selection.js';

const BATCH_FILES = 128;
const BATCH_BYTES = 4 * MIB;
/** Each stays open until its batch is done. */
const BATCH_FOLDERS = 16;
const MAX_HELD_DEPTH = 32;
/** For the folders of the batches that a thread may have waiting, and its own. */
const DESCRIPTORS_PER_THREAD = 192;
/** A larger file stays with the calling thread, which can show its progress. */
const MAX_BATCHED_SIZE = 64 * MIB;

export const RESUME_HINT = 'The same command then goes on where this one stopped.';

/** What is left to do once the folders that lead there exist. */
type Step<Folder> = { parent: Folder; file: Visit } | { finished: Folder; entry: ImageEntry };

/** One run of taking files out of an image. What cannot be read or written is reported, and the rest is restored. */
export class Restore {
  readonly tally = emptyTally();
  readonly selection: Selection;
  private readonly listener: RestoreListener;
  private hasFailedToWrite = false;
  readonly onUnset: OnUnset = (feature, cause) => countUnset(this.tally, feature, cause);

  constructor(
    private readonly fs: FileSystem,
    options: SelectionOptions,
    listener: RestoreListener,
  ) {
    this.listener = {
      onRestored: (path) => listener.onRestored?.(path),
      onVerdict: (verdict) => listener.onVerdict?.(verdict),
      onProblem: (problem) => {
        this.hasFailedToWrite ||= problem.side === 'target';
        listener.onProblem(problem);
      },
    };
    this.selection = new Selection(fs, options);
  }

  /** In order, in this thread. */
  to<Folder>(target: Sink<Folder>): void {
    const copier = this.copierTo(target);
    for (const step of this.steps(target, copier)) {
      if ('file' in step) copier.add(step.parent, step.file);
      else copier.leave(step.finished, step.entry);
    }
  }

  /** Takes up the work of a run that was cut short. */
  toFolder(destination: Destination, view: ImageView, threads = availableParallelism()): void {
    const { fs } = this;
    const descriptors = spareDescriptors();
    const target = new FolderSink(destination, this.onUnset, {
      job: `${fs.forest.volume.superblock.fsid.slice(0, 8)}-${fs.topId}`,
      heldDepth: Math.min(MAX_HELD_DEPTH, Math.floor(descriptors / 8)),
      isUnfinished: () => this.hasFailedToWrite,
    });
    // What a scan found is only in this thread.
    const isShared = !notesOf(fs.forest) && !wasScanned(fs.forest.volume);
    const possibleThreads = Math.min(isShared ? threads : 1, Math.floor(descriptors / DESCRIPTORS_PER_THREAD));
    try {
      if (possibleThreads > 0) this.inBatches(target, destination, view, possibleThreads);
      else this.to(target);
    } catch (error) {
      target.abandon();
      if (!target.isUnderWay || !(error instanceof BtrkitError) || error instanceof DamageError) throw error;
      throw new BtrkitError(error.code, error.message, [adviceOf(error), RESUME_HINT]);
    }
  }

  /** This thread makes the folders and links. Regular files go to all threads, in batches. */
  private inBatches(target: FolderSink, destination: Destination, view: ImageView, threads: number): void {
    const { fs, tally, listener } = this;
    const { observer } = fs.forest.volume;
    const pool = new WorkerPool(
      job,
      { view, destination },
      { threads, local: (files) => restoreBatch(fs, destination, files) },
    );
    const afterBatches: (() => void)[][] = [];
    try {
      for (const result of pool.map(this.batches(target, afterBatches))) {
        addTally(tally, result.tally);
        for (const warning of result.warnings) observer.warn(...warning);
        for (const problem of result.problems) listener.onProblem(problem);
        for (const path of result.restored) listener.onRestored?.(path);
        for (const verdict of result.verdicts) listener.onVerdict?.(verdict);
        for (const leave of afterBatches.shift() ?? []) leave();
        this.showProgress();
      }
    } finally {
      pool.close();
    }
  }

  private showProgress(): void {
    this.fs.forest.volume.observer.progress('Restoring', this.tally.bytes, undefined, 'bytes');
  }

  private copierTo<Folder>(target: Sink<Folder>): Copier<Folder> {
    return new Copier(this.fs, target, this.tally, this.listener, () => this.showProgress());
  }

  /** For each batch it adds to `afterBatches` the folders that are complete once that one and all before it are done. */
  private *batches(target: FolderSink, afterBatches: (() => void)[][]): Generator<FileTask[]> {
    const copier = this.copierTo(target);
    let [files, leaves, bytes] = [[] as FileTask[], [] as (() => void)[], 0];
    for (const step of this.steps<LocalFolder>(target, copier)) {
      if ('finished' in step) {
        if (target.isDeep(step.finished)) copier.leave(step.finished, step.entry);
        else leaves.push(() => copier.leave(step.finished, step.entry));
      } else {
        const { path, name, node } = step.file;
        if (
          node.kind !== 'file' ||
          node.item.links !== 1 ||
          node.item.size > MAX_BATCHED_SIZE ||
          target.isDeep(step.parent)
        ) {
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

  private *steps<Folder>(target: Sink<Folder>, copier: Copier<Folder>): Generator<Step<Folder>> {
    const onFault: FaultHandler = (path, reason, isLost) => {
      this.listener.onProblem({ side: 'image', path, reason });
      if (isLost) this.listener.onVerdict?.({ path, standing: 'lost' });
    };
    const top = salvageTop(this.fs, ROOT_PATH, onFault);
    const topEntry = copier.source.entryOf({ path: ROOT_PATH, name: '' as ByteString, node: top });
    const open = [{ finished: target.open(topEntry), entry: topEntry }];
    for (const visit of this.selection.visits(top, onFault, (depth) => open.length > depth)) {
      if (open.length > visit.depth) yield* open.splice(visit.depth).reverse();
      if (open.length < visit.depth) continue;
      const parent = open[visit.depth - 1].finished;
      if (visit.node.kind !== 'dir') {
        yield { parent, file: visit };
        continue;
      }
      const entry = copier.source.entryOf(visit);
      const folder = copier.enter(parent, entry);
      if (folder !== undefined) open.push({ finished: folder, entry });
    }
    yield* open.reverse();
  }
}
