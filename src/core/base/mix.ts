/** Stirs a whole number of up to 53 bits into a 32-bit hash. It is for tables and sums, and resists no attacker. */
export function mix(hash: number, value: number): number {
  const word = value > 0xffffffff ? value ^ Math.imul(value / 2 ** 32, 0x27d4eb2f) : value | 0;
  const stirred = Math.imul(hash ^ word, 0x9e3779b1);
  const again = Math.imul(stirred ^ (stirred >>> 15), 0x85ebca6b);
  return again ^ (again >>> 13);
}
