import type { Time } from './environment.js';

const NANOSECONDS = 1_000_000_000n;

export function timeOfNanoseconds(nanoseconds: bigint): Time {
  const sec = Number(nanoseconds / NANOSECONDS);
  const nsec = Number(nanoseconds % NANOSECONDS);
  return nsec < 0 ? { sec: sec - 1, nsec: nsec + 1e9 } : { sec, nsec };
}
