// Inflates a whole stream of zlib's, up to a limit.
import { DamageError } from '../../base/errors.js';
import { KIB } from '../../base/numbers.js';
import { onFirstUse } from '../../base/optional-module.js';

export const pakoModule = onFirstUse<typeof import('pako')>('pako', 'zlib');
const zlibModule = onFirstUse<typeof import('node:zlib')>('node:zlib', 'zlib');

const WINDOW_BITS = 15;
const MAX_CHUNK = 256 * KIB;

/**
 * Node keeps the memory of each stream that fails until the event loop turns, which it never does during a command.
 * So after this many, pako takes over, which is slower.
 */
let failuresLeft = 64;
/** Is used again, since a limit may be far above what a stream gives. */
let room = Buffer.alloc(0);

function inflateWithPako(stored: Uint8Array, limit: number, isRaw: boolean, cuts: boolean): Buffer {
  const pako = pakoModule();
  if (room.length < limit) room = Buffer.allocUnsafeSlow(limit);
  const output = room.subarray(0, limit);
  const stream = new pako.ZStream();
  pako.zlibInflateInit2(stream, isRaw ? -WINDOW_BITS : WINDOW_BITS);
  Object.assign(stream, { input: stored, next_in: 0, avail_in: stored.length, output, next_out: 0, avail_out: limit });
  const status = pako.zlibInflate(stream, pako.Z_FINISH);
  if (status === pako.Z_STREAM_END || (cuts && status === pako.Z_BUF_ERROR && stream.avail_out === 0))
    return Buffer.from(output.subarray(0, stream.next_out));
  throw new DamageError(stream.msg || `it does not end within ${limit} bytes`);
}

/**
 * `stored` may end in padding. A raw stream has no header and no checksum. Throws if it is bad, or if it gives too much,
 * unless it `cuts` that off.
 */
export function inflate(stored: Uint8Array, limit: number, { isRaw = false, cuts = false } = {}): Buffer {
  if (failuresLeft === 0) return inflateWithPako(stored, limit, isRaw, cuts);
  const { inflateSync, inflateRawSync } = zlibModule();
  // With room to spare, the usual stream needs no second chunk.
  const options = { maxOutputLength: limit, chunkSize: Math.min(limit, MAX_CHUNK) + 64 };
  try {
    return (isRaw ? inflateRawSync : inflateSync)(stored, options);
  } catch (error) {
    failuresLeft--;
    if (cuts) return inflateWithPako(stored, limit, isRaw, cuts);
    throw error;
  }
}
