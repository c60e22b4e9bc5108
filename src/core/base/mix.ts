// Hashes for tables and sums. They resist no attacker.

/** Stirs the low 32 bits of `word` into a 32-bit hash. */
export function mixWord(hash: number, word: number): number {
  const stirred = Math.imul(hash ^ word, 0x9e3779b1);
  const again = Math.imul(stirred ^ (stirred >>> 15), 0x85ebca6b);
  return again ^ (again >>> 13);
}

/** The same for a whole number of up to 53 bits. */
export function mix(hash: number, value: number): number {
  return mixWord(hash, value ^ Math.imul(value / 2 ** 32, 0x27d4eb2f));
}
