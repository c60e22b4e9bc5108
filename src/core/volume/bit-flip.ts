// Finds the one flipped bit in a tree block or superblock, by its checksum.
import { GIB, readU32 } from '../base/numbers.js';
import { BLOCK_CHECKSUM_ROOM, type Checksum } from '../format/codecs/checksum.js';
import { CRC32C_POLYNOMIAL } from '../format/codecs/crc32c-table.js';

/** A hash can only be tried bit by bit. These limit the bytes hashed for one block, and in vain for all. */
const WORK_PER_BLOCK = 4 * GIB;
const WORK_IN_VAIN = 8 * GIB;
/** xxhash is this much faster than the others. */
const XXHASH_SPEED = 8;

export function differingBits(left: Uint8Array, right: Uint8Array, limit: number): number[] {
  const bits: number[] = [];
  for (let at = 0; at < left.length && bits.length < limit; at++) {
    for (let bit = 0, difference = left[at] ^ right[at]; difference !== 0; bit++, difference >>= 1)
      if (difference & 1) bits.push(at * 8 + bit);
  }
  return bits.slice(0, limit);
}

function flip(bytes: Uint8Array, bit: number): void {
  bytes[bit >> 3] ^= 1 << (bit & 7);
}

/** A CRC is linear: each bit changes it by a value of its own, whatever the other bits are. */
function locateByCrc(length: number, difference: number): number | undefined {
  for (let bit = length * 8 - 1, effect = CRC32C_POLYNOMIAL | 0; bit >= BLOCK_CHECKSUM_ROOM * 8; bit--) {
    if (effect === difference) return bit;
    effect = (effect >>> 1) ^ (effect & 1 ? CRC32C_POLYNOMIAL : 0);
  }
  return undefined;
}

/** Long runs of zeros come last: a bit that flipped in one would have ended it. */
function* bitsToTry(block: Uint8Array): Generator<number> {
  for (const wantsZeros of [false, true]) {
    for (let start = BLOCK_CHECKSUM_ROOM; start < block.length; start += BLOCK_CHECKSUM_ROOM) {
      if (block.subarray(start, start + BLOCK_CHECKSUM_ROOM).some(Boolean) === wantsZeros) continue;
      for (let bit = start * 8; bit < (start + BLOCK_CHECKSUM_ROOM) * 8; bit++) yield bit;
    }
  }
}

export class BitCorrector {
  private workLeft = WORK_IN_VAIN;
  /** Bad memory tends to hit the same place in each block. */
  private lastBit: number | undefined;

  constructor(private readonly checksum: Checksum) {}

  /** Flips the bit back, and says whether there was one. Unless `isThorough`, a hash is tried only on `suspects`. */
  correct(block: Uint8Array, suspects: readonly number[] = [], isThorough = true): boolean {
    const { checksum } = this;
    const actual = Buffer.alloc(checksum.size);
    checksum.digestInto(block.subarray(BLOCK_CHECKSUM_ROOM), actual, 0);
    const inChecksum = differingBits(actual, block, 2);
    if (inChecksum.length === 0) return false;
    let bit: number | undefined;
    if (inChecksum.length === 1) bit = inChecksum[0];
    else if (checksum.name === 'crc32c') bit = locateByCrc(block.length, readU32(actual, 0) ^ readU32(block, 0));
    else bit = this.search(block, suspects, isThorough);
    if (bit !== undefined) flip(block, bit);
    return bit !== undefined;
  }

  private search(block: Uint8Array, suspects: readonly number[], isThorough: boolean): number | undefined {
    const fits = (bit: number): boolean => {
      flip(block, bit);
      const isGood = this.checksum.verifyBlock(block);
      flip(block, bit);
      return isGood;
    };
    const suspect = [...suspects, ...(this.lastBit === undefined ? [] : [this.lastBit])].find(fits);
    if (suspect !== undefined || !isThorough) return suspect;
    const cost = block.length / (this.checksum.name === 'xxhash64' ? XXHASH_SPEED : 1);
    let work = 0;
    for (const bit of bitsToTry(block)) {
      if (work + cost > Math.min(WORK_PER_BLOCK, this.workLeft)) break;
      work += cost;
      if (fits(bit)) return (this.lastBit = bit);
    }
    this.workLeft -= work;
    return undefined;
  }
}
