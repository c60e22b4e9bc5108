import { readU32 } from '../../base/numbers.js';
import { type Checksum, rawCrc32c } from './checksum.js';

/** By sector size: what each byte of a CRC becomes when a sector of zeros follows, in four tables of 256. */
const shiftTables = new Map<number, Int32Array>();

function shiftTableOf(sectorSize: number): Int32Array {
  let table = shiftTables.get(sectorSize);
  if (table) return table;
  shiftTables.set(sectorSize, (table = new Int32Array(4 * 256)));
  const zeros = Buffer.alloc(sectorSize);
  for (let bit = 0; bit < 32; bit++) {
    const [base, step, shifted] = [(bit >> 3) * 256, 1 << (bit & 7), rawCrc32c(1 << bit, zeros)];
    for (let lower = 0; lower < step; lower++) table[base + step + lower] = table[base + lower] ^ shifted;
  }
  return table;
}

/**
 * Whether each sector of `data` has its checksum in `sums`. A CRC is linear, so the CRCs of the sectors give that of the
 * whole, and one call verifies them all.
 */
export function sectorsMatch(checksum: Checksum, data: Uint8Array, sums: Uint8Array, sectorSize: number): boolean {
  const count = data.length / sectorSize;
  if (checksum.name !== 'crc32c') {
    for (let index = 0; index < count; index++) {
      const sector = data.subarray(index * sectorSize, (index + 1) * sectorSize);
      if (!checksum.matches(sector, sums, index * checksum.size)) return false;
    }
    return true;
  }
  const table = shiftTableOf(sectorSize);
  let whole = 0;
  for (let index = 0; index < count; index++) {
    const low = table[whole & 255] ^ table[256 + ((whole >>> 8) & 255)];
    whole = low ^ table[512 + ((whole >>> 16) & 255)] ^ table[768 + (whole >>> 24)] ^ readU32(sums, index * 4);
  }
  return ~rawCrc32c(~0, data) === whole;
}
