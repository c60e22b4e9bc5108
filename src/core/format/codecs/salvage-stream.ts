import { compressionName } from './compression.js';
import { pakoModule } from './inflate.js';

/** pako hands out whole chunks only, so at most this much is lost before the place where a stream breaks. */
const CHUNK_SIZE = 512;

/** The start of what a broken or cut-off stream inflates to, at most `size` bytes. Only zlib gives any. */
export function salvageStream(type: number, stored: Uint8Array, size: number): Buffer {
  if (compressionName(type) !== 'zlib') return Buffer.alloc(0);
  const output = Buffer.allocUnsafe(size);
  let produced = 0;
  const inflater = new (pakoModule().Inflate)({ chunkSize: CHUNK_SIZE });
  inflater.onData = (chunk) => (produced += Buffer.from(chunk).copy(output, produced));
  // In small steps, so that a stream cannot inflate far past its extent.
  for (let at = 0; at < stored.length && produced < size; at += CHUNK_SIZE) {
    if (!inflater.push(stored.subarray(at, at + CHUNK_SIZE), false)) break;
  }
  return output.subarray(0, produced);
}
