// Decides how a piece of a file is stored: inline or in sectors, compressed or plain.
import { alignUp, KIB } from '../../base/numbers.js';
import type { Compression } from './compression.js';
import { DEFAULT_MAX_INLINE } from '../file-extent-item.js';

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
function isHopeless(data: Uint8Array, { codec, level }: Compression, sectorSize: number, room?: Buffer): boolean {
  if (data.length <= 2 * PROBE_SIZE || !looksRandom(data)) return false;
  return codec.compress(data.subarray(0, PROBE_SIZE), level, sectorSize, room).length >= PROBE_SIZE;
}

/**
 * For whole sectors, at most MAX_COMPRESSED_SIZE. They are compressed, and padded, only if that saves a sector. A lent
 * `room` of twice that size spares the allocations; the result may lie in it.
 */
export function storedSectors(
  data: Uint8Array,
  compression: Compression | undefined,
  sectorSize: number,
  room?: Buffer,
): StoredData {
  if (compression && data.length > sectorSize && !isHopeless(data, compression, sectorSize, room)) {
    const packed = compression.codec.compress(data, compression.level, sectorSize, room);
    const length = alignUp(packed.length, sectorSize);
    if (length < data.length) {
      const bytes =
        packed.buffer === room?.buffer
          ? room.subarray(0, length).fill(0, packed.length)
          : Buffer.concat([packed], length);
      return { compression: compression.codec.type, bytes };
    }
  }
  return { compression: 0, bytes: data };
}

/** For all the bytes of a file. Gives nothing if the file is empty, or too large to be kept inline. */
export function storedInline(
  file: Uint8Array,
  compression: Compression | undefined,
  sectorSize: number,
  room?: Buffer,
): StoredData | undefined {
  if (file.length === 0 || file.length >= sectorSize) return undefined;
  const packed = compression?.codec.compress(file, compression.level, sectorSize, room);
  const stored =
    compression && packed && packed.length < file.length
      ? { compression: compression.codec.type, bytes: packed }
      : { compression: 0, bytes: file };
  return stored.bytes.length <= DEFAULT_MAX_INLINE ? stored : undefined;
}
