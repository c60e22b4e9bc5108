import { BtrkitError } from '../../base/errors.js';
import { KIB } from '../../base/numbers.js';
import { onFirstUse } from '../../base/optional-module.js';
import type { Remedy } from '../../base/remedy.js';
import { zstdModule } from '../../format/codecs/compression.js';
import type { ByteStream } from '../../host/local-stream.js';

const pakoModule = onFirstUse<typeof import('pako')>('pako', 'gzip');

const BUFFER_SIZE = 256 * KIB;
const GZIP_WINDOW = 15 + 16;

/** One step of decompression. `isWhole` says that the stream could end here. */
type Unpacker = (
  input: Buffer,
  output: Buffer<ArrayBuffer>,
) => { consumed: number; produced: number; isWhole: boolean };

/** Node's own zlib can stream only asynchronously. */
function gzipUnpacker(): Unpacker {
  const pako = pakoModule();
  const stream = new pako.ZStream();
  pako.zlibInflateInit2(stream, GZIP_WINDOW);
  let isWhole = false;
  return (input, output) => {
    if (isWhole) pako.zlibInflateReset(stream);
    Object.assign(stream, { input, next_in: 0, avail_in: input.length, output, next_out: 0, avail_out: output.length });
    const status = pako.zlibInflate(stream, pako.Z_NO_FLUSH);
    isWhole = status === pako.Z_STREAM_END;
    if (!isWhole && status !== pako.Z_OK && status !== pako.Z_BUF_ERROR) throw new Error(stream.msg);
    return { consumed: stream.next_in, produced: stream.next_out, isWhole };
  };
}

function zstdUnpacker(): Unpacker {
  const context = new (zstdModule().DCtx)();
  return (input, output) => {
    const [missing, produced, consumed] = context.decompressStream(output, input);
    return { consumed, produced, isWhole: missing === 0 };
  };
}

const FORMATS: readonly { name: string; magic: readonly string[]; unpacker?: () => Unpacker }[] = [
  { name: 'gzip', magic: ['\x1f\x8b\x08'], unpacker: gzipUnpacker },
  { name: 'zstd', magic: ['\x28\xb5\x2f\xfd', '\x50\x2a\x4d\x18'], unpacker: zstdUnpacker },
  { name: 'xz', magic: ['\xfd7zXZ\0'] },
  { name: 'bzip2', magic: Array.from('123456789', (level) => `BZh${level}1AY&SY`) },
  { name: 'lz4', magic: ['\x04\x22\x4d\x18'] },
];

/** The kind of compression that these bytes start with. */
export function packingOf(bytes: Buffer): (typeof FORMATS)[number] | undefined {
  const start = bytes.toString('latin1', 0, 16);
  return FORMATS.find(({ magic }) => magic.some((each) => start.startsWith(each)));
}

/** A local stream, decompressed if it starts like gzip or zstd. */
export class UnpackedStream {
  /** How much of the local stream has been read. */
  consumed = 0;
  private readonly inputRoom = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private readonly outputRoom = Buffer.allocUnsafeSlow(BUFFER_SIZE);
  private input: Buffer;
  private output: Buffer = Buffer.alloc(0);
  private readonly unpack: Unpacker | undefined;
  private isWhole = true;

  constructor(private readonly source: ByteStream) {
    this.input = this.readSource();
    const format = packingOf(this.input);
    if (format && !format.unpacker) {
      const hint: Remedy = { remedy: 'unpack-first', program: format.name };
      throw new BtrkitError('ERR_BAD_TAR', `${source.name} is compressed with ${format.name}`, hint);
    }
    this.unpack = format?.unpacker?.();
  }

  /** Up to `limit` bytes, which last until the next call. None only at the end. */
  next(limit: number): Buffer {
    if (this.output.length === 0) this.output = this.produce();
    const part = this.output.subarray(0, limit);
    this.output = this.output.subarray(part.length);
    return part;
  }

  private readSource(): Buffer {
    const bytes = this.source.read(this.inputRoom);
    this.consumed += bytes.length;
    return bytes;
  }

  private produce(): Buffer {
    for (;;) {
      const input = this.input.length > 0 ? this.input : this.readSource();
      if (!this.unpack || (input.length === 0 && this.isWhole)) {
        this.input = input.subarray(input.length);
        return input;
      }
      // Zeros may pad each of several streams.
      if (this.isWhole && input[0] === 0) {
        const next = input.findIndex(Boolean);
        this.input = input.subarray(next < 0 ? input.length : next);
        continue;
      }
      try {
        const { consumed, produced, isWhole } = this.unpack(input, this.outputRoom);
        this.input = input.subarray(consumed);
        this.isWhole = isWhole;
        if (produced > 0) return this.outputRoom.subarray(0, produced);
        if (input.length === 0 && !isWhole) throw new Error('it ends early');
      } catch (error) {
        const reason = error instanceof Error ? error.message : String(error);
        throw new BtrkitError('ERR_BAD_TAR', `${this.source.name} cannot be decompressed: ${reason}`);
      }
    }
  }
}
