// Decides how a piece of a file is stored: inline or in sectors, compressed or plain.
import { alignUp, KIB } from '../base/numbers.js';
import type { Compression } from './compression.js';
import { DEFAULT_MAX_INLINE } from './file-extent-item.js';

export interface StoredData {
  /** The number for the file extent item: zero if `bytes` is the data itself. */
  readonly compression: number;
  readonly bytes: Uint8Array;
}

const PROBE_SIZE = 16 * KIB;
const SAMPLE_COUNT = 2048;
/** So many samples of random bytes come to about 7.9. */
const RANDOM_BITS_PER_BYTE = 7.8;

const counts = new Uint16Array(256);

function looksRandom(data: Uint8Array): boolean {
  counts.fill(0);
  // An odd step meets every field of records whose size is a power of two.
  const step = (Math.floor(data.length / SAMPLE_COUNT) - 1) | 1;
  for (let sample = 0; sample < SAMPLE_COUNT; sample++) counts[data[sample * step]]++;
  let bits = 0;
  for (const count of counts) if (count > 0) bits -= count * Math.log2(count / SAMPLE_COUNT);
  return bits / SAMPLE_COUNT > RANDOM_BITS_PER_BYTE;
}

/** Evenly spread bytes may still repeat, which a trial on their start shows. */
function isHopeless(data: Uint8Array, { codec, level }: Compression, sectorSize: number): boolean {
  if (data.length <= 2 * PROBE_SIZE || !looksRandom(data)) return false;
  return codec.compress(data.subarray(0, PROBE_SIZE), level, sectorSize).length >= PROBE_SIZE;
}

/** For whole sectors, at most MAX_COMPRESSED_SIZE. They are compressed, and padded, only if that saves a sector. */
export function storedSectors(data: Uint8Array, compression: Compression | undefined, sectorSize: number): StoredData {
  if (compression && data.length > sectorSize && !isHopeless(data, compression, sectorSize)) {
    const packed = compression.codec.compress(data, compression.level, sectorSize);
    const length = alignUp(packed.length, sectorSize);
    if (length < data.length) return { compression: compression.codec.type, bytes: Buffer.concat([packed], length) };
  }
  return { compression: 0, bytes: data };
}

/** For all the bytes of a file. Gives nothing if the file is empty, or too large to be kept inline. */
export function storedInline(
  file: Uint8Array,
  compression: Compression | undefined,
  sectorSize: number,
): StoredData | undefined {
  if (file.length === 0 || file.length >= sectorSize) return undefined;
  const packed = compression?.codec.compress(file, compression.level, sectorSize);
  const stored =
    compression && packed && packed.length < file.length
      ? { compression: compression.codec.type, bytes: packed }
      : { compression: 0, bytes: file };
  return stored.bytes.length <= DEFAULT_MAX_INLINE ? stored : undefined;
}
