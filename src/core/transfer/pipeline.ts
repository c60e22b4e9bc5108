// Reads, compresses and checksums the data of files on all threads, in batches. No thread's timing affects the result.
import { type Threads, WorkerPool } from '../base/workers/worker-pool.js';
import type { Checksum } from '../format/codecs/checksum.js';
import type { Compression } from '../format/codecs/compression.js';
import type { StoredData } from '../format/codecs/stored-data.js';
import {
  BATCH_SIZE,
  type DataResult,
  type DataSetup,
  type DataTask,
  job,
  type Segment,
  UNIT_SIZE,
} from './data-job.js';
import { dataSectors, type FileData } from './entry.js';

export type Treat<File> = (file: File) => { readonly compression?: Compression; readonly hasSums?: boolean };

/** A part of a file, as it is to be stored. It is less than a sector only if it is to be kept inline. */
export interface Unit extends StoredData {
  readonly start: number;
  /** In the file. */
  readonly length: number;
  readonly sums: Uint8Array | undefined;
  /** Units with the same digest are stored once. */
  readonly digest: string | undefined;
}

/** Up to BATCH_SIZE of a file, in whole sectors. It is valid only until the next. */
export interface Prepared<File> {
  readonly source: File;
  readonly plain: Uint8Array;
  readonly units: readonly Unit[];
}

const BATCH_SEGMENTS = 256;

/** Unless it was given threads that others own, it must be closed. */
export class Pipeline {
  private readonly pool: WorkerPool<DataSetup, DataTask, DataResult>;
  private readonly spare: SharedArrayBuffer[] = [];

  constructor(
    private readonly format: { readonly sectorSize: number; readonly checksum: Checksum; readonly dedupe?: boolean },
    threads: Threads,
  ) {
    const { sectorSize, checksum, dedupe } = format;
    this.pool = new WorkerPool(job, { sectorSize, checksumType: checksum.type, dedupe }, { threads });
  }

  /** In order, and at least once for each file. */
  *run<File extends FileData>(files: Iterable<File>, treat: Treat<File>): Generator<Prepared<File>> {
    const { sectorSize, checksum } = this.format;
    const sources: File[] = [];
    for (const [{ memory, segments }, result] of this.pool.withTasks(this.batches(files, treat, sources))) {
      let [index, sumsAt] = [0, 0];
      for (const [position, source] of sources.splice(0, segments.length).entries()) {
        const { start, length, at, hasSums } = segments[position];
        const units: Unit[] = [];
        for (let done = 0; done < length; done += UNIT_SIZE, index++) {
          const [compression, digest] = [result.compressions[index], result.digests.at(index)];
          const bytes = new Uint8Array(memory, at + done + (compression ? BATCH_SIZE : 0), result.lengths[index]);
          const sumsLength = Math.floor(bytes.length / sectorSize) * checksum.size;
          const sums = hasSums ? result.sums.subarray(sumsAt, (sumsAt += sumsLength)) : undefined;
          units.push({
            start: start + done,
            length: Math.min(length - done, UNIT_SIZE),
            bytes,
            compression,
            sums,
            digest,
          });
        }
        yield { source, plain: new Uint8Array(memory, at, length), units };
      }
      this.spare.push(memory);
    }
  }

  close(): void {
    this.pool.close();
  }

  /** Adds the file of each segment to `sources`. */
  private *batches<F extends FileData>(files: Iterable<F>, treat: Treat<F>, sources: F[]): Generator<DataTask> {
    const fresh = (): SharedArrayBuffer => this.spare.pop() ?? new SharedArrayBuffer(2 * BATCH_SIZE);
    let [memory, segments, at] = [fresh(), [] as Segment[], 0];
    for (const file of files) {
      const { size, ctime, from } = file;
      const { compression, hasSums = false } = treat(file);
      const [codec, level] = [compression?.codec.type ?? 0, compression?.level ?? 0];
      const ranges = dataSectors(file, this.format.sectorSize);
      for (const range of ranges.length > 0 ? ranges : [{ start: 0, end: 0 }]) {
        for (let { start } = range; start === range.start || start < range.end; start += BATCH_SIZE) {
          const length = Math.min(range.end - start, BATCH_SIZE);
          if (at + length > BATCH_SIZE || segments.length === BATCH_SEGMENTS) {
            yield { memory, segments };
            [memory, segments, at] = [fresh(), [], 0];
          }
          if (typeof from === 'function') from(new Uint8Array(memory, at, length), start);
          const path = typeof from === 'string' && length > 0 ? from : undefined;
          segments.push({ size, ctime, codec, level, hasSums, start, length, at, path });
          sources.push(file);
          at += length;
        }
      }
    }
    yield { memory, segments };
  }
}

/** Linux walks all references of an extent to move or count it, so beyond this many a fresh copy is made. */
const MAX_SHARERS = 4096;

/** Where the units are that have been stored, by their digests. */
export class StoredUnits<Place> {
  private readonly known = new Map<string | undefined, { readonly place: Place; sharers: number }>();

  /** Counts one more use of what it finds. */
  share({ digest }: Unit): Place | undefined {
    const stored = this.known.get(digest);
    return stored && ++stored.sharers <= MAX_SHARERS ? stored.place : undefined;
  }

  add({ digest }: Unit, place: Place): Place {
    if (digest) this.known.set(digest, { place, sharers: 1 });
    return place;
  }
}
