import { DamageError } from './errors.js';

/** An unsigned 64-bit value: a number up to 2^53 - 1, a bigint only above. So `===`, `<` and Map keys all work. */
export type U64 = number | bigint;

// The brands are optional: a plain number passes for any of these, but one does not pass for another.
export type Logical = number & { readonly unit?: 'logical address' };
export type Physical = number & { readonly unit?: 'device offset' };
export type FileOffset = number & { readonly unit?: 'file offset' };

export const KIB = 1024;
export const MIB = 1024 * KIB;
export const GIB = 1024 * MIB;
export const TIB = 1024 * GIB;
export const MAX_U64 = 2n ** 64n - 1n;

const HIGH_WORD = 2 ** 32;
const FIRST_UNSAFE_HIGH_WORD = 2 ** 21;

export function u64(value: bigint): U64 {
  const wrapped = BigInt.asUintN(64, value);
  return wrapped > Number.MAX_SAFE_INTEGER ? wrapped : Number(wrapped);
}

/** For values that we calculate with, such as addresses and inode numbers. */
export function safeNumber(value: U64): number {
  if (typeof value === 'number' && value <= Number.MAX_SAFE_INTEGER) return value;
  throw new DamageError(`${BigInt(value)} is too large for an address, a size or an inode number`);
}

export function viewOf(bytes: Uint8Array): DataView {
  return new DataView(bytes.buffer, bytes.byteOffset, bytes.length);
}

export function readU16(bytes: Uint8Array, at: number): number {
  return bytes[at] | (bytes[at + 1] << 8);
}

export function readU32(bytes: Uint8Array, at: number): number {
  return (bytes[at] | (bytes[at + 1] << 8) | (bytes[at + 2] << 16) | (bytes[at + 3] << 24)) >>> 0;
}

export function readU64(bytes: Uint8Array, at: number): U64 {
  const low = readU32(bytes, at);
  const high = readU32(bytes, at + 4);
  if (high === 0) return low;
  return high < FIRST_UNSAFE_HIGH_WORD ? high * HIGH_WORD + low : (BigInt(high) << 32n) | BigInt(low);
}

/** Rounds above 2^53. Such a value stays out of every valid range, so damage can be read, reported and mended. */
export function readNumber(bytes: Uint8Array, at: number): number {
  const high = readU32(bytes, at + 4);
  return high === 0 ? readU32(bytes, at) : high * HIGH_WORD + readU32(bytes, at);
}

export function readSigned(bytes: Uint8Array, at: number): number {
  return (readU32(bytes, at + 4) | 0) * HIGH_WORD + readU32(bytes, at);
}

export function writeU16(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
}

export function writeU32(bytes: Uint8Array, at: number, value: number): void {
  bytes[at] = value;
  bytes[at + 1] = value >>> 8;
  bytes[at + 2] = value >>> 16;
  bytes[at + 3] = value >>> 24;
}

/** Negative values are stored in two's complement; 2^64, which all ones round to when read, as all ones. */
export function writeU64(bytes: Uint8Array, at: number, value: U64): void {
  if (typeof value === 'number' && value >>> 0 === value) {
    writeU32(bytes, at, value);
    writeU32(bytes, at + 4, 0);
  } else {
    writeWideU64(bytes, at, value);
  }
}

/** Apart, so that the usual case is small enough for V8 to inline. */
function writeWideU64(bytes: Uint8Array, at: number, value: U64): void {
  if (typeof value === 'number' && value < 2 ** 64) {
    writeU32(bytes, at, value >>> 0);
    writeU32(bytes, at + 4, Math.floor(value / HIGH_WORD) >>> 0);
  } else {
    const wide = typeof value === 'bigint' ? value : MAX_U64;
    writeU32(bytes, at, Number(wide & 0xffffffffn));
    writeU32(bytes, at + 4, Number(wide >> 32n));
  }
}

/** Tests one flag at any bit position; `&` sees only the low 32. */
export function hasFlag(flags: number, flag: number): boolean {
  return Math.floor(flags / flag) % 2 === 1;
}

export function alignDown(value: number, unit: number): number {
  return value - (value % unit);
}

export function alignUp(value: number, unit: number): number {
  return alignDown(value + unit - 1, unit);
}

export function ascending(left: U64, right: U64): number {
  return left < right ? -1 : left > right ? 1 : 0;
}

/** The first index below `count` at which `isBefore` is false, or `count`. */
export function partitionPoint(count: number, isBefore: (index: number) => boolean): number {
  let low = 0;
  for (let high = count; low < high;) {
    const middle = (low + high) >>> 1;
    if (isBefore(middle)) low = middle + 1;
    else high = middle;
  }
  return low;
}
