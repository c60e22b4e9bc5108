import { DamageError, orDamage } from '../base/errors.js';
import { alignDown, type Logical } from '../base/numbers.js';
import type { RangeSet } from '../base/ranges.js';
import { STRIPE_LENGTH } from '../format/chunk-items.js';
import { readMislaidSector } from '../volume/stride-finder.js';
import { isWhollyMissing } from '../volume/missing.js';
import type { Volume } from '../volume/volume.js';
import type { ChecksumRun } from './checksum-items.js';

const NO_COPY = 'no copy could be read from its drive';

export interface BadSector {
  readonly address: Logical;
  readonly reason: string;
}

export const UNPLACED = 'it has no stripe extent, and no checksum to find it by';

/** Fills `into` unverified, from whichever copies can be read. Returns the addresses of the stripes that have none. */
function readAnyCopy(volume: Volume, address: Logical, into: Buffer): Set<Logical> | undefined {
  if (!orDamage(() => volume.readCopy(address, into, 0, false))) return undefined;
  const unread = new Set<Logical>();
  for (let stripe = alignDown(address, STRIPE_LENGTH); stripe < address + into.length; stripe += STRIPE_LENGTH) {
    const start = Math.max(stripe, address);
    const part = into.subarray(start - address, stripe + STRIPE_LENGTH - address);
    if (orDamage(() => volume.readFirstGood(start, part, () => undefined))) unread.add(stripe);
  }
  return unread;
}

/** Those of which nothing is there, with the reason. A partial copy has terabytes of them, too many to try by sector. */
function lostStripes(volume: Volume, stripes: Iterable<Logical>): Map<Logical, string> {
  const lost = new Map<Logical, string>();
  for (const stripe of stripes) {
    const piece = volume.chunks.locate(stripe, STRIPE_LENGTH);
    if (piece?.length === STRIPE_LENGTH && isWhollyMissing(volume, piece)) lost.set(stripe, NO_COPY);
  }
  return lost;
}

/** Fills `into` with whole sectors, each from its first copy that matches `runs`. Returns those that have none. */
export function readSectors(volume: Volume, address: Logical, into: Buffer, runs: readonly ChecksumRun[]): BadSector[] {
  const { checksum, sectorSize } = volume;
  const unread = readAnyCopy(volume, address, into);
  const bad: BadSector[] = [];
  let guessed: RangeSet | undefined;
  const lost = unread && lostStripes(volume, unread);
  for (let at = 0, next = 0; at < into.length; at += sectorSize) {
    const position = address + at;
    const reason = lost?.get(alignDown(position, STRIPE_LENGTH));
    if (reason) {
      bad.push({ address: position, reason });
      continue;
    }
    while (next < runs.length && runs[next].end <= position) next++;
    const run = next < runs.length && runs[next].start <= position ? runs[next] : undefined;
    const sector = into.subarray(at, at + sectorSize);
    if (!run && volume.chunks.stripeTree) {
      guessed ??= volume.guessedIn(address, address + into.length);
      if (guessed.overlaps(position, position + 1)) {
        bad.push({ address: position, reason: UNPLACED });
        continue;
      }
    }
    const sumAt = run ? ((position - run.start) / sectorSize) * checksum.size : 0;
    const faultOf = (): string | undefined =>
      !run || checksum.matches(sector, run.sums, sumAt) ? undefined : 'bad checksum';
    if (!unread?.has(alignDown(position, STRIPE_LENGTH)) && !faultOf()) continue;
    const faults = orDamage(() => volume.readFirstGood(position, sector, faultOf));
    if (faults && run && readMislaidSector(volume, position, run.sums.subarray(sumAt, sumAt + checksum.size), sector))
      continue;
    if (faults) bad.push({ address: position, reason: faults instanceof DamageError ? faults.message : faults[0] });
  }
  return bad;
}
