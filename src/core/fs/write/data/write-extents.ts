import { alignUp, type FileOffset } from '../../../base/numbers.js';
import type { Compression } from '../../../format/codecs/compression.js';
import { MAX_COMPRESSED_SIZE, MAX_EXTENT_SIZE } from '../../../format/file-extent-item.js';
import { storedInline } from '../../../format/codecs/stored-data.js';
import type { Transaction } from '../../../transaction/transaction.js';
import { type FileExtent, holeExtent } from '../../read/extent-map.js';
import { Compressor, type Packer } from './compressor.js';

export interface ExtentOptions {
  readonly compression: Compression | undefined;
  readonly compressor?: Packer;
  readonly onCompressed?: (position: FileOffset) => void;
  readonly withChecksums: boolean;
  /** Only then may the data be kept inline. */
  readonly isWholeFile?: boolean;
}

/** Writes data that starts at a sector, and gives the extents that hold it. The caller must put each into a file. */
export function* writeExtents(
  transaction: Transaction,
  start: FileOffset,
  data: Uint8Array,
  { compression, compressor = new Compressor(1), onCompressed, withChecksums, isWholeFile }: ExtentOptions,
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
  let index = 0;
  for (const stored of compression ? compressor.pack(sectors, compression, sectorSize) : []) {
    const at = index++ * MAX_COMPRESSED_SIZE;
    onCompressed?.(start + at);
    volume.observer.pulse?.();
    if (!stored) continue;
    const length = Math.min(sectors.length - at, MAX_COMPRESSED_SIZE);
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
