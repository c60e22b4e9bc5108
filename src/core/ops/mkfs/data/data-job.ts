// Makes a batch of file data ready to be written: reads, compresses and checksums it in place, on any thread.
import type { ByteString } from '../../../base/byte-string.js';
import { copyBytes } from '../../../base/copy-bytes.js';
import type { Job } from '../../../base/workers/worker-pool.js';
import { checksumOfType, cryptoModule } from '../../../format/codecs/checksum.js';
import { CODECS } from '../../../format/codecs/compression.js';
import { MAX_COMPRESSED_SIZE } from '../../../format/file-extent-item.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { type StoredData, storedInline, storedSectors } from '../../../format/codecs/stored-data.js';
import { type FileStamp, readLocalFile } from '../../../host/local-file.js';

export interface DataSetup {
  readonly sectorSize: number;
  readonly checksumType: number;
  readonly compression?: { readonly type: number; readonly level: number };
  readonly dedupe: boolean;
}

/** Whole sectors of one file, from `start` on, at `at` in the batch's memory. */
export interface Segment extends FileStamp {
  readonly file: number;
  readonly flags: number;
  readonly start: number;
  readonly length: number;
  readonly at: number;
  /** The local file to read them from, unless they are there already. */
  readonly path: ByteString | undefined;
}

export interface DataTask {
  readonly memory: SharedArrayBuffer;
  readonly segments: readonly Segment[];
}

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
  start({ sectorSize, checksumType, compression: chosen, dedupe }) {
    const checksum = checksumOfType(checksumType);
    const compression = chosen && { codec: CODECS[chosen.type - 1], level: chosen.level };

    const room = Buffer.allocUnsafeSlow(2 * UNIT_SIZE);

    function store(unit: Buffer, { size, flags }: Segment): StoredData {
      const allowed = flags & InodeFlag.NODATASUM ? undefined : compression;
      const inline = size < sectorSize ? storedInline(unit.subarray(0, size), allowed, sectorSize, room) : undefined;
      const stored = inline ?? storedSectors(unit, allowed, sectorSize, room);
      if (stored.compression !== 0) copyBytes(stored.bytes, unit, 0);
      return stored;
    }

    return ({ memory, segments }) => {
      const bytes = Buffer.from(memory);
      const sums = new Uint8Array((bytes.length / sectorSize) * checksum.size);
      const result: Omit<DataResult, 'sums'> = { lengths: [], compressions: [], digests: [] };
      let sumsEnd = 0;
      for (const segment of segments) {
        const data = bytes.subarray(segment.at, segment.at + segment.length);
        if (segment.path !== undefined) readLocalFile(segment.path, segment, data, segment.start);
        const hasSums = (segment.flags & InodeFlag.NODATASUM) === 0;
        for (let from = 0; from < data.length; from += UNIT_SIZE) {
          const unit = data.subarray(from, from + UNIT_SIZE);
          if (dedupe)
            result.digests.push(hasSums ? cryptoModule().createHash('sha256').update(unit).digest('binary') : '');
          const stored = store(unit, segment);
          result.lengths.push(stored.bytes.length);
          result.compressions.push(stored.compression);
          for (let at = 0; hasSums && at + sectorSize <= stored.bytes.length; at += sectorSize) {
            checksum.digestInto(unit.subarray(at, at + sectorSize), sums, sumsEnd);
            sumsEnd += checksum.size;
          }
        }
      }
      return { ...result, sums: sums.slice(0, sumsEnd) };
    };
  },
};
