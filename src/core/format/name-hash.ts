// The hashes of names that are still in their blocks. For so few bytes, a table beats a call into native code.

const CRC32C_POLYNOMIAL = 0x82f63b78;
const TABLE = Int32Array.from({ length: 256 }, (_, byte) => {
  let crc = byte;
  for (let bit = 0; bit < 8; bit++) crc = crc & 1 ? (crc >>> 1) ^ CRC32C_POLYNOMIAL : crc >>> 1;
  return crc;
});

/** As `extendedRefHash`. */
export function extendedRefHashAt(parent: number, bytes: Uint8Array, at: number, length: number): number {
  let crc = parent | 0;
  for (const end = at + length; at < end; at++) crc = TABLE[(crc ^ bytes[at]) & 0xff] ^ (crc >>> 8);
  return crc >>> 0;
}

/** As `nameHash`. */
export function nameHashAt(bytes: Uint8Array, at: number, length: number): number {
  return extendedRefHashAt(~1, bytes, at, length);
}
