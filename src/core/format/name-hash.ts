// The hashes of names that are still in their blocks.
import { CRC32C_TABLE } from './crc32c-table.js';

/** As `extendedRefHash`. */
export function extendedRefHashAt(parent: number, bytes: Uint8Array, at: number, length: number): number {
  let crc = parent | 0;
  for (const end = at + length; at < end; at++) crc = CRC32C_TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

/** As `nameHash`. */
export function nameHashAt(bytes: Uint8Array, at: number, length: number): number {
  return extendedRefHashAt(~1, bytes, at, length);
}
