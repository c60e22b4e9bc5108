import { lstatSync, readdirSync, realpathSync, statSync } from 'node:fs';
import { type ByteString, display, toBuffer } from '../../base/byte-string.js';
import { calling } from '../../base/errors.js';
import { type Observer, silentObserver } from '../../base/observer.js';
import { type Threads, WorkerPool } from '../../base/workers/worker-pool.js';
import { kindOfMode } from '../../format/inode-items.js';
import { statusOfStats } from '../../host/file-status.js';
import { hasLibc } from '../../host/libc.js';
import { atPath } from '../../host/local-file.js';
import { NEEDS_KOFFI } from '../../host/set-attributes.js';
import type { TreeEntry } from '../entry.js';
import { entriesOf, job, localPath, type StatTask } from './stat-job.js';

export interface ScanOptions {
  /** Files to leave out under all their names, such as the image. */
  readonly exclude?: readonly string[];
  readonly threads?: Threads;
  readonly observer?: Observer;
}

const PATHS_PER_TASK = 512;

/** A local folder with all that is below it, or a single file. No symlink below the top is followed. */
export class FolderSource {
  readonly top: ByteString;

  /** Without `followLast`, a symlink that `path` names is itself the source. */
  constructor(path: ByteString, { followLast = true } = {}) {
    this.top = calling(display(path), () => {
      const isLeftAlone = !followLast && lstatSync(toBuffer(path)).isSymbolicLink();
      return isLeftAlone ? path : (realpathSync.native(toBuffer(path), 'latin1') as ByteString);
    });
  }

  /** The top, and then level by level. The entries of one folder come together, sorted by their bytes. */
  *entries({ exclude = [], threads, observer = silentObserver }: ScanOptions = {}): Generator<TreeEntry> {
    if (!hasLibc()) observer.warn(`extended attributes and holes cannot be read here: ${NEEDS_KOFFI}`);
    const excluded = exclude
      .flatMap((path) => statSync(path, { bigint: true, throwIfNoEntry: false }) ?? [])
      .map(statusOfStats);
    const pool = new WorkerPool(job, this.top, { threads });
    const nothing = '' as ByteString;
    let listed = 0;
    try {
      for (let tasks: Iterable<StatTask> | undefined = [[{ folder: nothing, index: 0, names: [nothing] }]]; tasks;) {
        const folders: ByteString[] = [];
        for (const [task, result] of pool.withTasks(tasks)) {
          for (const entry of entriesOf(this.top, task, result, excluded)) {
            if (kindOfMode(entry.mode) === 'dir') folders.push(entry.path);
            yield entry;
          }
        }
        tasks = folders.length > 0 ? this.tasksFor(folders, listed) : undefined;
        listed += folders.length;
      }
    } finally {
      pool.close();
    }
  }

  private *tasksFor(folders: readonly ByteString[], first: number): Generator<StatTask> {
    let [task, room]: [StatTask, number] = [[], PATHS_PER_TASK];
    for (const [at, folder] of folders.entries()) {
      const all = atPath(localPath(this.top, folder), (path) =>
        readdirSync(toBuffer(path), 'latin1'),
      ).sort() as ByteString[];
      for (let done = 0; done < all.length;) {
        const names = all.slice(done, done + room);
        task.push({ folder, index: first + at, names });
        done += names.length;
        if ((room -= names.length) > 0) continue;
        yield task;
        [task, room] = [[], PATHS_PER_TASK];
      }
    }
    yield task;
  }
}
