// The LZO1X block format. The packages on npm that have it are GPL, or only decompress.
import { DamageError } from '../../base/errors.js';
import { readU32 } from '../../base/numbers.js';

const MAX_DISTANCE = 0xbfff;
const FAR_DISTANCE = 0x4000;
const NEAR_DISTANCE = 0x800;
const MIN_MATCH = 4;
const HASH_BITS = 13;

/** Returns how many bytes it put into `output`. */
export function lzo1xDecompress(input: Uint8Array, output: Uint8Array): number {
  let from = 0;
  let to = 0;
  const next = (): number => {
    if (from >= input.length) throw new DamageError('the LZO stream ends early');
    return input[from++];
  };
  const readLength = (code: number, mask: number): number => {
    if (code & mask) return code & mask;
    let length = mask;
    let byte: number;
    while ((byte = next()) === 0) length += 255;
    return length + byte;
  };
  const copy = (source: Uint8Array, at: number, length: number): void => {
    if (at < 0 || at + length > source.length || to + length > output.length) {
      throw new DamageError('the LZO stream points outside its data');
    }
    for (const end = to + length; to < end;) output[to++] = source[at++];
  };

  // What a code below 16 means depends on how many literals came just before it.
  let literals = input[0] > 17 ? next() - 17 : 0;
  for (;;) {
    copy(input, from, literals);
    from += literals;
    const code = next();
    if (code < 16 && literals === 0) {
      literals = readLength(code, 15) + 3;
    } else if (code < 16) {
      const distance = (next() << 2) + (code >> 2) + 1 + (literals > 3 ? NEAR_DISTANCE : 0);
      copy(output, to - distance, literals > 3 ? 3 : 2);
      literals = code & 3;
    } else if (code >= 64) {
      copy(output, to - ((next() << 3) + ((code >> 2) & 7) + 1), (code >> 5) + 1);
      literals = code & 3;
    } else {
      const length = readLength(code, code >= 32 ? 31 : 7) + 2;
      const word = next() | (next() << 8);
      const distance = (word >> 2) + (code >= 32 ? 1 : FAR_DISTANCE + ((code & 8) << 11));
      if (code < 32 && distance === FAR_DISTANCE) return to;
      copy(output, to - distance, length);
      literals = word & 3;
    }
  }
}

export function lzo1xBound(size: number): number {
  return size + (size >> 4) + 67;
}

const lastSeen = new Int32Array(1 << HASH_BITS);

/** Greedy, with one candidate for each hash. `output` needs `lzo1xBound` bytes. Returns how many it used. */
export function lzo1xCompress(input: Uint8Array, output: Uint8Array): number {
  let to = 0;
  let pending = 0;
  const putLength = (code: number, length: number, mask: number): void => {
    output[to++] = code | (length <= mask ? length : 0);
    if (length <= mask) return;
    for (length -= mask; length > 255; length -= 255) output[to++] = 0;
    output[to++] = length;
  };
  const putLiterals = (end: number): void => {
    const count = end - pending;
    if (count === 0) return;
    if (to === 0 && count <= 238) output[to++] = 17 + count;
    else if (count <= 3) output[to - 2] |= count;
    else putLength(0, count - 3, 15);
    while (pending < end) output[to++] = input[pending++];
  };
  const putMatch = (distance: number, length: number): void => {
    if (distance <= NEAR_DISTANCE && length <= 8) {
      output[to++] = ((length - 1) << 5) | (((distance - 1) & 7) << 2);
      output[to++] = (distance - 1) >> 3;
      return;
    }
    const stored = distance - (distance > FAR_DISTANCE ? FAR_DISTANCE : 1);
    if (distance > FAR_DISTANCE) putLength(16 | ((stored >> 11) & 8), length - 2, 7);
    else putLength(32, length - 2, 31);
    output[to++] = stored << 2;
    output[to++] = stored >> 6;
  };

  lastSeen.fill(-1);
  for (let at = 0; at + MIN_MATCH <= input.length;) {
    const word = readU32(input, at);
    const slot = Math.imul(word, 0x9e3779b1) >>> (32 - HASH_BITS);
    const earlier = lastSeen[slot];
    lastSeen[slot] = at;
    if (earlier < 0 || at - earlier > MAX_DISTANCE || readU32(input, earlier) !== word) {
      at += 1 + ((at - pending) >> 5);
      continue;
    }
    let length = MIN_MATCH;
    while (at + length < input.length && input[earlier + length] === input[at + length]) length++;
    putLiterals(at);
    putMatch(at - earlier, length);
    pending = at += length;
  }
  putLiterals(input.length);
  output.set([17, 0, 0], to);
  return to + 3;
}
