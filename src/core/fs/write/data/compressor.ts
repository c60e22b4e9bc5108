// Compresses file data on all threads.
import { MIB } from '../../../base/numbers.js';
import { type Job, WorkerPool } from '../../../base/workers/worker-pool.js';
import { CODECS, type Compression } from '../../../format/codecs/compression.js';
import { MAX_COMPRESSED_SIZE } from '../../../format/file-extent-item.js';
import { type StoredData, storedSectors } from '../../../format/codecs/stored-data.js';

/** Runs of whole sectors. Each has memory of its own, since a view would take all behind it to the other thread. */
export type Batch = readonly Uint8Array[];

interface Task {
  readonly batch: Batch;
  readonly sectorSize: number;
  readonly type: number;
  readonly level: number;
}

/** MAX_COMPRESSED_SIZE of a run, unless that is better left plain. */
export type Packed = StoredData | undefined;

export interface Packer {
  pack(sectors: Uint8Array, compression: Compression, sectorSize: number): Iterable<Packed>;
}

export const BATCH_SIZE = MIB;

function packRun(sectors: Uint8Array, { sectorSize, type, level }: Task): Packed[] {
  const pieces: Packed[] = [];
  for (let at = 0; at < sectors.length; at += MAX_COMPRESSED_SIZE) {
    const piece = sectors.subarray(at, at + MAX_COMPRESSED_SIZE);
    const stored = storedSectors(piece, { codec: CODECS[type - 1], level }, sectorSize);
    pieces.push(stored.compression === 0 ? undefined : stored);
  }
  return pieces;
}

export const job: Job<undefined, Task, Packed[][]> = {
  moduleUrl: new URL('./compressor.js', import.meta.url).href,
  start: () => (task) => task.batch.map((sectors) => packRun(sectors, task)),
};

/** With more than one thread, it must be closed. */
export class Compressor implements Packer {
  private readonly pool: WorkerPool<undefined, Task, Packed[][]>;

  constructor(threads: number | undefined) {
    this.pool = new WorkerPool(job, undefined, { threads });
  }

  *pack(sectors: Uint8Array, compression: Compression, sectorSize: number): Generator<Packed> {
    function* batches(): Generator<Batch> {
      for (let at = 0; at < sectors.length; at += BATCH_SIZE)
        yield [new Uint8Array(sectors.subarray(at, at + BATCH_SIZE))];
    }
    for (const [pieces] of this.packBatches(batches(), compression, sectorSize)) yield* pieces;
  }

  /** For each batch, the pieces of each of its runs. */
  packBatches(
    batches: Iterable<Batch>,
    { codec: { type }, level }: Compression,
    sectorSize: number,
  ): Generator<Packed[][]> {
    function* tasks(): Generator<Task> {
      for (const batch of batches) yield { batch, sectorSize, type, level };
    }
    return this.pool.map(tasks());
  }

  close(): void {
    this.pool.close();
  }
}
