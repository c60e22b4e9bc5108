// RAID5 and RAID6 arithmetic. P is the XOR of the data columns; Q is the sum of 2^column * data in GF(256).
import { DamageError } from '../base/errors.js';

const POLYNOMIAL = 0x11d;
const POWERS = new Uint8Array(255);
const LOGARITHMS = new Uint8Array(256);
for (let exponent = 0, value = 1; exponent < 255; exponent++, value = (value << 1) ^ (value & 0x80 ? POLYNOMIAL : 0)) {
  POWERS[exponent] = value;
  LOGARITHMS[value] = exponent;
}

/** Multiplies each byte by 2^exponent. */
function scale(bytes: Uint8Array, exponent: number): void {
  const shift = ((exponent % 255) + 255) % 255;
  for (let at = 0; at < bytes.length; at++)
    if (bytes[at] !== 0) bytes[at] = POWERS[(LOGARITHMS[bytes[at]] + shift) % 255];
}

function words(bytes: Uint8Array): Int32Array {
  const aligned = bytes.byteOffset % 4 === 0 ? bytes : Uint8Array.from(bytes);
  return new Int32Array(aligned.buffer, aligned.byteOffset, aligned.length / 4);
}

function addInto(target: Uint8Array, source: Uint8Array): void {
  const [sum, term] = [words(target), words(source)];
  for (let at = 0; at < sum.length; at++) sum[at] ^= term[at];
}

/** Doubles four bytes at a time. */
function double(bytes: Uint8Array): void {
  const packed = words(bytes);
  for (let at = 0; at < packed.length; at++) {
    packed[at] = ((packed[at] << 1) & 0xfefefefe) ^ Math.imul((packed[at] >>> 7) & 0x01010101, POLYNOMIAL & 0xff);
  }
}

/** P, and Q too if `count` is 2. A column that is undefined counts as zeros. */
export function computeParity(data: readonly (Uint8Array | undefined)[], length: number, count: number): Buffer[] {
  const parity = Array.from({ length: count }, () => Buffer.alloc(length));
  for (const column of data.toReversed()) {
    if (count === 2) double(parity[1]);
    if (column) for (const sum of parity) addInto(sum, column);
  }
  return parity;
}

/** Works out the data column `wanted` from the others. `columns` ends with the parity; lost ones are undefined. */
export function rebuildColumn(
  columns: readonly (Buffer | undefined)[],
  parityCount: number,
  wanted: number,
  length: number,
): Buffer {
  const data = columns.slice(0, -parityCount);
  const [p, q] = columns.slice(-parityCount);
  if (columns.filter((column) => !column).length > parityCount) throw new DamageError('too much of its stripe is lost');
  const other = data.findIndex((column, index) => !column && index !== wanted);
  // With the known columns taken out, what is left of each parity comes from the lost ones alone.
  const [restP, restQ] = computeParity(data, length, p && other < 0 ? 1 : 2);
  if (p) addInto(restP, p);
  if (p && other < 0) return restP;
  if (q) addInto(restQ, q);
  if (other < 0) {
    scale(restQ, -wanted);
    return restQ;
  }
  scale(restP, other);
  addInto(restQ, restP);
  scale(restQ, -LOGARITHMS[POWERS[wanted % 255] ^ POWERS[other % 255]]);
  return restQ;
}
