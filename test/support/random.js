// Chance that is the same on every run.
import { createHash } from 'node:crypto';

/** A seeded source of integers below a limit. */
export function seededRandom(seed) {
  return (limit) => {
    seed = (seed + 0x9e3779b9) | 0;
    let mixed = Math.imul(seed ^ (seed >>> 16), 0x21f0aaad);
    mixed = Math.imul(mixed ^ (mixed >>> 15), 0x735a2d97);
    return Math.floor((((mixed ^ (mixed >>> 15)) >>> 0) / 2 ** 32) * limit);
  };
}

/** Bytes that do not compress, the same for each seed. */
export function noise(length, seed = 0) {
  return createHash('shake128', { outputLength: length }).update(String(seed)).digest();
}
