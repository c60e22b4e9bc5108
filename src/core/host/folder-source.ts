import { readdirSync, realpathSync, statSync } from 'node:fs';
import { type ByteString, display, joinPath, toBuffer } from '../base/byte-string.js';
import { systemError } from '../base/errors.js';
import { hasLibc } from '../base/libc.js';
import { type Observer, silentObserver } from '../base/observer.js';
import { WorkerPool } from '../base/worker-pool.js';
import { kindOfMode } from '../format/inode-items.js';
import { atPath, readLocalFile } from './local-file.js';
import { NEEDS_KOFFI } from './set-attributes.js';
import type { SourceEntry } from './source.js';
import { entriesOf, fileIdOf, job, localPath } from './stat-job.js';

export interface ScanOptions {
  /** Files to leave out under all their names, such as the image. */
  readonly exclude?: readonly string[];
  readonly threads?: number;
  readonly observer?: Observer;
}

const PATHS_PER_TASK = 512;

/** A local folder with all that is below it, or a single file. Only a symlink in `path` itself is followed. */
export class FolderSource {
  readonly top: ByteString;

  constructor(path: ByteString) {
    try {
      this.top = realpathSync.native(toBuffer(path), 'latin1') as ByteString;
    } catch (error) {
      throw systemError(error, display(path));
    }
  }

  /** The top, and then level by level. The entries of one folder come together, sorted by their bytes. */
  *entries({ exclude = [], threads, observer = silentObserver }: ScanOptions = {}): Generator<SourceEntry> {
    if (!hasLibc()) observer.warn(`extended attributes and holes cannot be read here: ${NEEDS_KOFFI}`);
    const excluded = exclude.flatMap((path) => statSync(path, { bigint: true, throwIfNoEntry: false }) ?? []);
    const pool = new WorkerPool(job, { top: this.top, excluded: excluded.map(fileIdOf) }, { threads });
    const sent: ByteString[][] = [[''] as ByteString[]];
    try {
      for (let tasks: Iterable<ByteString[]> | undefined = [...sent]; tasks;) {
        const folders: ByteString[] = [];
        for (const result of pool.map(tasks)) {
          for (const entry of entriesOf(sent.splice(0, 1)[0], result)) {
            if (kindOfMode(entry.mode) === 'dir') folders.push(entry.path);
            yield entry;
          }
        }
        tasks = folders.length > 0 ? this.pathsIn(folders, sent) : undefined;
      }
    } finally {
      pool.close();
    }
  }

  /** Fills `into` from `position` on, with zeros past the end. Throws if the file is no longer as `entry` says. */
  read(entry: SourceEntry, into: Uint8Array, position: number): void {
    readLocalFile(localPath(this.top, entry.path), entry, into, position);
  }

  /** Each batch is also put into `sent`. */
  private *pathsIn(folders: readonly ByteString[], sent: ByteString[][]): Generator<ByteString[]> {
    let batch: ByteString[] = [];
    for (const folder of folders) {
      const names = atPath(localPath(this.top, folder), (path) => readdirSync(path, 'latin1')) as ByteString[];
      for (const name of names.sort()) {
        if (batch.push(joinPath(folder, name)) < PATHS_PER_TASK) continue;
        sent.push(batch);
        yield batch;
        batch = [];
      }
    }
    sent.push(batch);
    yield batch;
  }
}
