import { BtrkitError, DamageError, isOutOfMemory, UsageError } from '../../base/errors.js';
import { alignUp, readU32, writeU32 } from '../../base/numbers.js';
import { onFirstUse } from '../../base/optional-module.js';
import { Incompat } from '../features.js';
import { inflate, pakoModule } from './inflate.js';
import { lzo1xBound, lzo1xCompress, lzo1xDecompress } from './lzo1x.js';

type ZstdBinding = typeof import('zstd-napi/binding.js');
export const zstdModule = onFirstUse<ZstdBinding>('zstd-napi/binding.js', 'zstd');

export interface Codec {
  /** Its number in a file extent item. */
  readonly type: number;
  readonly name: 'zlib' | 'lzo' | 'zstd';
  /** The feature that a file system needs for it, or zero. */
  readonly feature: number;
  readonly levels?: { readonly min: number; readonly max: number; readonly usual: number };
  /** The result may lie in `room`, which must be twice as long as the data. */
  compress(data: Uint8Array, level: number, sectorSize: number, room?: Buffer): Uint8Array;
  /** `stored` may end in padding. Returns how many bytes it put into `output`, and cuts off what does not fit. */
  decompress(stored: Uint8Array, output: Uint8Array, sectorSize: number): number;
}

export interface Compression {
  readonly codec: Codec;
  readonly level: number;
}

const zlib: Codec = {
  type: 1,
  name: 'zlib',
  feature: 0,
  levels: { min: 1, max: 9, usual: 3 },
  // Node's zlib gives different bytes on different processors; pako does not.
  compress: (data, level) => pakoModule().deflate(data, { level }),
  decompress: (stored, output) => inflate(stored, output.length, { cuts: true }).copy(output),
};

const LZO_LENGTH_SIZE = 4;

/** A segment's length field never straddles two sectors. */
function lzoSegmentStart(at: number, sectorSize: number): number {
  return alignUp(at, sectorSize) - at < LZO_LENGTH_SIZE ? alignUp(at, sectorSize) : at;
}

let lzoSegment = Buffer.alloc(0);

/** The total length, then a length and an LZO1X block for each sector of data. */
const lzo: Codec = {
  type: 2,
  name: 'lzo',
  feature: Incompat.COMPRESS_LZO,
  compress(data, _, sectorSize) {
    const stored = Buffer.alloc(Math.ceil(data.length / sectorSize) * (lzo1xBound(sectorSize) + 3 * LZO_LENGTH_SIZE));
    let at = LZO_LENGTH_SIZE;
    for (let from = 0; from < data.length; from += sectorSize) {
      const length = lzo1xCompress(data.subarray(from, from + sectorSize), stored.subarray(at + LZO_LENGTH_SIZE));
      writeU32(stored, at, length);
      at = lzoSegmentStart(at + LZO_LENGTH_SIZE + length, sectorSize);
    }
    writeU32(stored, 0, at);
    return stored.subarray(0, at);
  },
  decompress(stored, output, sectorSize) {
    const total = readU32(stored, 0);
    if (total > stored.length || total <= LZO_LENGTH_SIZE) throw new DamageError(`it claims to be ${total} bytes long`);
    // Linux lets a segment give this much, a little more than a sector.
    const most = lzo1xBound(sectorSize);
    if (lzoSegment.length !== most) lzoSegment = Buffer.allocUnsafeSlow(most);
    let produced = 0;
    for (let at = LZO_LENGTH_SIZE; at < total && produced < output.length;) {
      const end = at + LZO_LENGTH_SIZE + readU32(stored, at);
      if (end > total) throw new DamageError('a segment runs past its end');
      const length = lzo1xDecompress(stored.subarray(at + LZO_LENGTH_SIZE, end), lzoSegment);
      produced += lzoSegment.copy(output, produced, 0, length);
      at = lzoSegmentStart(end, sectorSize);
    }
    return produced;
  },
};

/** Linux refuses a frame with a larger window. */
const ZSTD_MAX_WINDOW_LOG = 17;
let zstdCompressor: InstanceType<ZstdBinding['CCtx']> | undefined;
let zstdDecompressor: InstanceType<ZstdBinding['DCtx']> | undefined;

export const zstd: Codec = {
  type: 3,
  name: 'zstd',
  feature: Incompat.COMPRESS_ZSTD,
  levels: { min: 1, max: 15, usual: 3 },
  compress(data, level, _, room) {
    const { CCtx, CParameter, compressBound } = zstdModule();
    zstdCompressor ??= new CCtx();
    zstdCompressor.setParameter(CParameter.compressionLevel, level);
    zstdCompressor.setParameter(CParameter.windowLog, ZSTD_MAX_WINDOW_LOG);
    const stored = room ?? Buffer.allocUnsafe(compressBound(data.length));
    return stored.subarray(0, zstdCompressor.compress2(stored, data));
  },
  decompress(stored, output) {
    const { DCtx, findFrameCompressedSize, ResetDirective } = zstdModule();
    zstdDecompressor ??= new DCtx();
    try {
      return zstdDecompressor.decompress(output, stored.subarray(0, findFrameCompressedSize(stored)));
    } catch (error) {
      // Only as a stream can a frame be read in part.
      zstdDecompressor.reset(ResetDirective.sessionOnly);
      const [, produced] = zstdDecompressor.decompressStream(output, stored);
      if (produced < output.length) throw error;
      return produced;
    }
  },
};

export const CODECS: readonly Codec[] = [zlib, lzo, zstd];

export function compressionName(type: number): string {
  return type === 0 ? 'none' : (CODECS[type - 1]?.name ?? `unknown (${type})`);
}

/** Reads ALGORITHM[:LEVEL]. `no` and `none` give undefined. */
export function parseCompression(text: string): Compression | undefined {
  if (text === 'no' || text === 'none') return undefined;
  const [name, ...rest] = text.split(':');
  const codec = CODECS.find((candidate) => candidate.name === name);
  if (!codec) throw new UsageError(`unknown compression "${name}"`, 'Choose zlib, lzo, zstd or no.');
  if (rest.length === 0) return { codec, level: codec.levels?.usual ?? 0 };
  const { levels } = codec;
  const level = /^\d+$/.test(rest.join(':')) ? Number(rest[0]) : NaN;
  if (levels && level >= levels.min && level <= levels.max) return { codec, level };
  const hint = levels
    ? `Choose a level from ${levels.min} to ${levels.max}.`
    : `Give just "${name}": it has no levels.`;
  throw new UsageError(`${name} has no level "${rest.join(':')}"`, hint);
}

/** Runs a decompressor, whose own errors mean damage. `fault` starts their message. */
export function decompressing<T>(fault: string, work: () => T): T {
  try {
    return work();
  } catch (error) {
    if (!(error instanceof Error) || (error instanceof BtrkitError && !(error instanceof DamageError))) throw error;
    if (isOutOfMemory(error)) throw error;
    throw new DamageError(`${fault}: ${error.message}`);
  }
}

/** Gives `size` bytes: as in Linux, a shorter stream is followed by zeros, and a longer one is cut. */
export function decompress(
  type: number,
  stored: Uint8Array,
  size: number,
  sectorSize: number,
  allocate: (size: number) => Buffer = Buffer.allocUnsafe,
): Buffer {
  const codec = CODECS.find((candidate) => candidate.type === type);
  if (!codec) throw new DamageError(`unknown compression type ${type}`);
  // Linux may compress the whole of an inline extent's sector, and record less.
  const output = allocate(alignUp(Math.max(size, 1), sectorSize));
  const produced = decompressing(`bad ${codec.name} data`, () => codec.decompress(stored, output, sectorSize));
  return output.fill(0, produced).subarray(0, size);
}
