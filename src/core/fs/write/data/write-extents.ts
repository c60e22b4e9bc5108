import { alignUp, type FileOffset } from '../../../base/numbers.js';
import type { Compression } from '../../../format/codecs/compression.js';
import { type StoredData, storedInline, storedSectors } from '../../../format/codecs/stored-data.js';
import { MAX_COMPRESSED_SIZE, MAX_EXTENT_SIZE } from '../../../format/file-extent-item.js';
import type { Transaction } from '../../../transaction/transaction.js';
import { type FileExtent, holeExtent } from '../../read/extent-map.js';

/** Gives each MAX_COMPRESSED_SIZE of whole sectors, which lie at `start` in their file, as it is to be stored. */
export type Compressor = (sectors: Uint8Array, compression: Compression, start: FileOffset) => Iterable<StoredData>;

export interface ExtentOptions {
  readonly compression: Compression | undefined;
  readonly compressor?: Compressor;
  readonly withChecksums: boolean;
  /** Only then may the data be kept inline. */
  readonly isWholeFile?: boolean;
}

/** Writes data that starts at a sector, and gives the extents that hold it. The caller must put each into a file. */
export function* writeExtents(
  transaction: Transaction,
  start: FileOffset,
  data: Uint8Array,
  { compression, compressor, withChecksums, isWholeFile }: ExtentOptions,
): Generator<FileExtent> {
  const { generation, volume } = transaction.forest;
  const { sectorSize } = volume;
  const useCodec = (): void => {
    if (compression?.codec.feature) transaction.useFeature(compression.codec.feature);
  };
  const inline = isWholeFile ? storedInline(data, compression, sectorSize) : undefined;
  if (inline) {
    if (inline.compression !== 0) useCodec();
    const extent = holeExtent(0, data.length, 'inline', generation);
    return yield { ...extent, compression: inline.compression, inline: Buffer.from(inline.bytes) };
  }

  const sectors = data.length % sectorSize === 0 ? data : Buffer.concat([data], alignUp(data.length, sectorSize));
  const extentAt = (at: number, length: number): FileExtent =>
    holeExtent(start + at, start + at + length, 'regular', generation);
  let written = 0;
  function* writePlainUpTo(end: number): Generator<FileExtent> {
    while (written < end) {
      const piece = sectors.subarray(written, Math.min(end, written + MAX_EXTENT_SIZE));
      const disk = transaction.writeData(piece, { minimum: sectorSize, withChecksums });
      const diskLength = disk.end - disk.start;
      yield { ...extentAt(written, diskLength), diskAddress: disk.start, diskLength };
      written += diskLength;
    }
  }
  function* inThisThread(_: Uint8Array, chosen: Compression): Generator<StoredData> {
    for (let at = 0; at < sectors.length; at += MAX_COMPRESSED_SIZE)
      yield storedSectors(sectors.subarray(at, at + MAX_COMPRESSED_SIZE), chosen, sectorSize);
  }
  let index = 0;
  for (const stored of compression ? (compressor ?? inThisThread)(sectors, compression, start) : []) {
    const at = index++ * MAX_COMPRESSED_SIZE;
    const length = Math.min(sectors.length - at, MAX_COMPRESSED_SIZE);
    volume.observer.pulse?.();
    if (stored.compression === 0) continue;
    yield* writePlainUpTo(at);
    useCodec();
    const diskAddress = transaction.writeData(stored.bytes).start;
    yield {
      ...extentAt(at, length),
      diskAddress,
      diskLength: stored.bytes.length,
      compression: stored.compression,
    };
    written = at + length;
  }
  yield* writePlainUpTo(sectors.length);
}
