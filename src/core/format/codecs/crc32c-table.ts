// For the few bytes of a name, a table is done before a call into native code would have begun.

export const CRC32C_POLYNOMIAL = 0x82f63b78;

export const CRC32C_TABLE = new Int32Array(256).map((_, crc) => {
  for (let bit = 0; bit < 8; bit++) crc = (crc >>> 1) ^ (crc & 1 ? CRC32C_POLYNOMIAL : 0);
  return crc;
});
