// Makes a batch of file data ready to be written: reads, compresses and checksums it, on any thread.
import type { ByteString } from '../base/byte-string.js';
import { copyBytes } from '../base/copy-bytes.js';
import { MIB } from '../base/numbers.js';
import type { Job } from '../base/workers/worker-pool.js';
import { checksumOfType, cryptoModule } from '../format/codecs/checksum.js';
import { CODECS } from '../format/codecs/compression.js';
import { type StoredData, storedInline, storedSectors } from '../format/codecs/stored-data.js';
import { MAX_COMPRESSED_SIZE } from '../format/file-extent-item.js';
import { type FileStamp, readLocalFile } from '../host/local-file.js';

export interface DataSetup {
  readonly sectorSize: number;
  readonly checksumType: number;
  readonly dedupe?: boolean;
}

/** Whole sectors of one file, from `start` on, at `at` in the batch's memory. */
export interface Segment extends FileStamp {
  /** Zero for none. */
  readonly codec: number;
  readonly level: number;
  readonly hasSums: boolean;
  readonly start: number;
  readonly length: number;
  readonly at: number;
  /** The local file to read them from, unless they are there already. */
  readonly path: ByteString | undefined;
}

export interface DataTask {
  /** Twice BATCH_SIZE: what a unit is compressed to lies that far behind it. */
  readonly memory: SharedArrayBuffer;
  readonly segments: readonly Segment[];
}

export const BATCH_SIZE = MIB;
/** Segments are stored in units of this size, and each list of a result has one entry for each unit. */
export const UNIT_SIZE = MAX_COMPRESSED_SIZE;

export interface DataResult {
  /** Only what is to be kept inline is not whole sectors. */
  readonly lengths: number[];
  readonly compressions: number[];
  /** Only when deduplicating. Empty for what must not be shared. */
  readonly digests: string[];
  /** Of the stored sectors of all files that have checksums. */
  readonly sums: Uint8Array;
}

export const job: Job<DataSetup, DataTask, DataResult> = {
  moduleUrl: new URL('./data-job.js', import.meta.url).href,
  start({ sectorSize, checksumType, dedupe }) {
    const checksum = checksumOfType(checksumType);
    const room = Buffer.allocUnsafeSlow(2 * UNIT_SIZE);

    function store(unit: Buffer, { size, codec, level }: Segment): StoredData {
      const compression = codec === 0 ? undefined : { codec: CODECS[codec - 1], level };
      const inline =
        size < sectorSize ? storedInline(unit.subarray(0, size), compression, sectorSize, room) : undefined;
      return inline ?? storedSectors(unit, compression, sectorSize, room);
    }

    return ({ memory, segments }) => {
      const bytes = Buffer.from(memory);
      const sums = new Uint8Array((BATCH_SIZE / sectorSize) * checksum.size);
      const result: Omit<DataResult, 'sums'> = { lengths: [], compressions: [], digests: [] };
      let sumsEnd = 0;
      for (const segment of segments) {
        const { at: place, length, path, start, hasSums } = segment;
        const data = bytes.subarray(place, place + length);
        if (path !== undefined) readLocalFile(path, segment, data, start);
        for (let from = 0; from < data.length; from += UNIT_SIZE) {
          const unit = data.subarray(from, from + UNIT_SIZE);
          if (dedupe)
            result.digests.push(hasSums ? cryptoModule().createHash('sha256').update(unit).digest('binary') : '');
          const stored = store(unit, segment);
          if (stored.compression !== 0) copyBytes(stored.bytes, bytes, BATCH_SIZE + place + from);
          result.lengths.push(stored.bytes.length);
          result.compressions.push(stored.compression);
          for (let at = 0; hasSums && at + sectorSize <= stored.bytes.length; at += sectorSize) {
            checksum.digestInto(stored.bytes.subarray(at, at + sectorSize), sums, sumsEnd);
            sumsEnd += checksum.size;
          }
        }
      }
      return { ...result, sums: sums.slice(0, sumsEnd) };
    };
  },
};
