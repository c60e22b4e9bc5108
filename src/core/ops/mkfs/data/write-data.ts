// Cuts files into batches for the worker pool, and writes what comes back. No thread's timing affects the result.
import type { ByteString } from '../../../base/byte-string.js';
import { MIB } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { withTasks } from '../../../base/workers/with-tasks.js';
import { type Threads, WorkerPool } from '../../../base/workers/worker-pool.js';
import { InodeFlag } from '../../../format/inode-items.js';
import type { FileStamp } from '../../../host/local-file.js';
import { dataSectors } from '../../../host/source.js';
import type { Unit } from './data-extents.js';
import { type DataResult, type DataTask, job, type Segment, UNIT_SIZE } from './data-job.js';
import type { Settings } from '../options/settings.js';
import type { StagedFiles } from '../staging/staged-files.js';
import type { FileId } from '../staging/staged-folder.js';

/** A regular file whose data is yet to be read. */
export interface PendingFile extends FileStamp {
  readonly file: FileId;
  readonly flags: number;
  readonly dataRanges: readonly Range[] | undefined;
  /** A local path, or a function that is called for ascending positions before the next file is asked for. */
  readonly from: ByteString | ((into: Uint8Array, position: number) => void);
}

export interface DataTarget {
  readonly settings: Settings;
  readonly files: StagedFiles;
  readonly threads: Threads;
  store(unit: Unit): void;
  /** Told how many bytes each batch had. */
  onProgress(bytes: number): void;
}

const BATCH_SIZE = MIB;
const SEGMENT_SIZE = BATCH_SIZE;

/** Takes its memory from `spare` where it can. */
function* batchesOf(
  pending: Iterable<PendingFile>,
  sectorSize: number,
  spare: SharedArrayBuffer[],
): Generator<DataTask> {
  let [memory, segments, at] = [new SharedArrayBuffer(BATCH_SIZE), [] as Segment[], 0];
  for (const found of pending) {
    const { file, flags, size, ctime, from } = found;
    for (const range of dataSectors(found, sectorSize)) {
      for (let { start } = range; start < range.end; start += SEGMENT_SIZE) {
        const length = Math.min(range.end - start, SEGMENT_SIZE);
        if (at + length > BATCH_SIZE) {
          yield { memory, segments };
          [memory, segments, at] = [spare.pop() ?? new SharedArrayBuffer(BATCH_SIZE), [], 0];
        }
        if (typeof from === 'function') from(new Uint8Array(memory, at, length), start);
        segments.push({
          file,
          flags,
          size,
          ctime,
          start,
          length,
          at,
          path: typeof from === 'string' ? from : undefined,
        });
        at += length;
      }
    }
  }
  if (at > 0) yield { memory, segments };
}

function storeBatch({ memory, segments }: DataTask, result: DataResult, target: DataTarget): void {
  const { sectorSize, checksum } = target.settings;
  let [index, sumsAt, total] = [0, 0, 0];
  for (const { file, flags, start, length, at } of segments) {
    for (let done = 0; done < length; done += UNIT_SIZE, index++) {
      const bytes = new Uint8Array(memory, at + done, result.lengths[index]);
      const compression = result.compressions[index];
      if (bytes.length < sectorSize) {
        target.files.setInline(file, { bytes, compression });
        continue;
      }
      const sumsLength = (bytes.length / sectorSize) * checksum.size;
      const sums = flags & InodeFlag.NODATASUM ? undefined : result.sums.subarray(sumsAt, (sumsAt += sumsLength));
      const inFile = Math.min(length - done, UNIT_SIZE);
      const digest = result.digests.at(index);
      target.store({ file, start: start + done, length: inFile, bytes, compression, sums, digest });
    }
    total += length;
  }
  target.onProgress(total);
}

export function writeData(pending: Iterable<PendingFile>, target: DataTarget): void {
  const { sectorSize, checksum, compression, dedupe } = target.settings;
  const chosen = compression && { type: compression.codec.type, level: compression.level };
  const setup = { sectorSize, checksumType: checksum.type, compression: chosen, dedupe };
  const pool = new WorkerPool(job, setup, { threads: target.threads });
  const spare: SharedArrayBuffer[] = [];
  try {
    for (const [task, result] of withTasks(pool, batchesOf(pending, sectorSize, spare))) {
      storeBatch(task, result, target);
      spare.push(task.memory);
    }
  } finally {
    pool.close();
  }
}
