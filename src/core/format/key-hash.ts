// The hashes that stand in the offsets of keys.
import type { ByteString } from '../base/byte-string.js';
import { u64, type U64, writeU64 } from '../base/numbers.js';
import { rawCrc32c } from './codecs/checksum.js';
import { CRC32C_TABLE } from './codecs/crc32c-table.js';

/** `rawCrc32c` for a name. */
function crcOfName(seed: number, name: ByteString): number {
  let crc = seed | 0;
  for (let at = 0; at < name.length; at++) crc = CRC32C_TABLE[(crc ^ name.charCodeAt(at)) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

/** The key offset of a name in a folder, or of an extended attribute. */
export function nameHash(name: ByteString): number {
  return crcOfName(~1, name);
}

/** The key offset of an extended inode reference. */
export function extendedRefHash(parent: number, name: ByteString): number {
  return crcOfName(parent, name);
}

/** The key offset of a data reference, and its rank among those inside an extent item. */
export function dataRefHash(root: U64, inode: U64, offset: U64): U64 {
  const bytes = Buffer.allocUnsafe(24);
  [root, inode, offset].forEach((value, index) => writeU64(bytes, index * 8, value));
  return u64((BigInt(rawCrc32c(~0, bytes.subarray(0, 8))) << 31n) ^ BigInt(rawCrc32c(~0, bytes.subarray(8))));
}

/** As `extendedRefHash`, for a name that is still in its block. */
export function extendedRefHashAt(parent: number, bytes: Uint8Array, at: number, length: number): number {
  let crc = parent | 0;
  for (const end = at + length; at < end; at++) crc = CRC32C_TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

/** As `nameHash`, likewise. */
export function nameHashAt(bytes: Uint8Array, at: number, length: number): number {
  return extendedRefHashAt(~1, bytes, at, length);
}
