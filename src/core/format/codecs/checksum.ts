import { BtrkitError, DamageError } from '../../base/errors.js';
import { writeU32, writeU64 } from '../../base/numbers.js';
import { onFirstUse } from '../../base/optional-module.js';
import { blake2b } from './blake2b.js';

export const crcModule = onFirstUse<typeof import('@node-rs/crc32')>('@node-rs/crc32', 'a CRC');
const xxhashModule = onFirstUse<typeof import('@node-rs/xxhash')>('@node-rs/xxhash', 'xxhash');
export const cryptoModule = onFirstUse<typeof import('node:crypto')>('node:crypto', 'SHA-256');

/** A tree block or superblock starts with this much room for the checksum of its rest. */
export const BLOCK_CHECKSUM_ROOM = 32;

const scratch = Buffer.alloc(BLOCK_CHECKSUM_ROOM);

export class Checksum {
  constructor(
    readonly type: number,
    readonly name: string,
    readonly size: number,
    readonly digestInto: (data: Uint8Array, target: Uint8Array, at: number) => void,
  ) {}

  matches(data: Uint8Array, expected: Uint8Array, at: number): boolean {
    this.digestInto(data, scratch, 0);
    for (let index = 0; index < this.size; index++) if (scratch[index] !== expected[at + index]) return false;
    return true;
  }

  /** The checksums of each sector of `data`, one after the other. */
  ofSectors(data: Uint8Array, sectorSize: number): Buffer {
    const sums = Buffer.allocUnsafe((data.length / sectorSize) * this.size);
    for (let at = 0, slot = 0; at < data.length; at += sectorSize, slot += this.size) {
      this.digestInto(data.subarray(at, at + sectorSize), sums, slot);
    }
    return sums;
  }

  verifyBlock(block: Uint8Array): boolean {
    return this.matches(block.subarray(BLOCK_CHECKSUM_ROOM), block, 0);
  }

  sealBlock(block: Uint8Array): void {
    block.fill(0, 0, BLOCK_CHECKSUM_ROOM);
    this.digestInto(block.subarray(BLOCK_CHECKSUM_ROOM), block, 0);
  }
}

function blake2bOf(data: Uint8Array): Uint8Array {
  if (blake2b) return blake2b.init().update(data).digest('binary');
  throw new BtrkitError(
    'ERR_MISSING_MODULE',
    'BLAKE2 checksums need WebAssembly, which cannot be started here',
    'It reserves 10 GiB of addresses. Raise `ulimit -v`, or set NODE_OPTIONS=--disable-wasm-trap-handler (Node 20.15 and later). Node must not run with --jitless.',
  );
}

/** In the order of their type numbers. */
export const CHECKSUMS: readonly Checksum[] = [
  new Checksum(0, 'crc32c', 4, (data, target, at) => writeU32(target, at, crcModule().crc32c(data))),
  new Checksum(1, 'xxhash64', 8, (data, target, at) => writeU64(target, at, xxhashModule().xxh64(data))),
  new Checksum(2, 'sha256', 32, (data, target, at) =>
    target.set(cryptoModule().createHash('sha256').update(data).digest(), at),
  ),
  new Checksum(3, 'blake2b', 32, (data, target, at) => target.set(blake2bOf(data), at)),
];

export function checksumOfType(type: number): Checksum {
  if (type >= CHECKSUMS.length) throw new DamageError(`unknown checksum type ${type}`);
  return CHECKSUMS[type];
}

/** CRC-32C without the customary inversion before and after, as btrfs uses it for the offsets of keys. */
export function rawCrc32c(seed: number, data: Uint8Array): number {
  return ~crcModule().crc32c(data, ~seed >>> 0) >>> 0;
}
