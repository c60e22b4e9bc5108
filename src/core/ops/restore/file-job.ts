// Restores batches of regular files into a local folder, in any thread.
import type { ByteString } from '../../base/byte-string.js';
import { DamageError, orDamage } from '../../base/errors.js';
import type { Observer } from '../../base/observer.js';
import type { Job } from '../../base/workers/worker-pool.js';
import type { ImageSource } from '../../device/open-devices.js';
import type { FileSystem } from '../../fs/read/file-system.js';
import type { Destination } from '../../host/destination.js';
import { openForReading } from '../../session/open.js';
import { FolderSink, type LocalFolder } from '../../transfer/folder/folder-sink.js';
import { Copier } from './copier.js';
import { countUnset, emptyTally, type Problem, type Tally, type FileVerdict } from './report.js';

/** How a thread gets the same view of the image as its caller has. */
export interface ImageView {
  readonly source: ImageSource;
  readonly replay: boolean;
}

export interface FileTask {
  readonly parent: LocalFolder;
  readonly path: ByteString;
  readonly name: ByteString;
  readonly subvolume: number;
  readonly inode: number;
}

export interface BatchResult {
  readonly tally: Tally;
  readonly problems: Problem[];
  readonly restored: ByteString[];
  readonly verdicts: FileVerdict[];
  readonly warnings: Parameters<Observer['warn']>[];
}

export function restoreBatch(fs: FileSystem, destination: Destination, files: readonly FileTask[]): BatchResult {
  const result: BatchResult = { tally: emptyTally(), problems: [], restored: [], verdicts: [], warnings: [] };
  const target = new FolderSink(destination, (feature, cause) => countUnset(result.tally, feature, cause));
  const copier = new Copier(fs, target, result.tally, {
    onProblem: (problem) => result.problems.push(problem),
    onRestored: (path) => result.restored.push(path),
    onVerdict: (verdict) => result.verdicts.push(verdict),
  });
  for (const { parent, path, name, subvolume, inode } of files) {
    const node = orDamage(() => fs.node(fs.subvolume(subvolume), inode));
    if (node instanceof DamageError) result.problems.push({ side: 'image', path, reason: node.message });
    else copier.add(parent, { path, name, node });
  }
  return result;
}

export const job: Job<{ view: ImageView; destination: Destination }, readonly FileTask[], BatchResult> = {
  moduleUrl: new URL('./file-job.js', import.meta.url).href,
  start({ view, destination }) {
    const warnings: BatchResult['warnings'] = [];
    const fs = openForReading(view.source, { warn: (...warning) => warnings.push(warning), progress() {} }, view);
    // The caller has seen those of the opening.
    warnings.length = 0;
    return (files) => ({ ...restoreBatch(fs, destination, files), warnings: warnings.splice(0) });
  },
};
