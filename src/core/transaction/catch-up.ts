// Once a stale device has the newest superblock, only checksums can show what it missed. So what has none comes first.
import { DamageError, orDamage } from '../base/errors.js';
import type { Logical } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { type Chunk, GroupFlag } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { stripeEnd } from '../volume/layout.js';
import type { Volume } from '../volume/volume.js';

function readFresh(volume: Volume, address: Logical, into: Buffer): void {
  for (let copy = 0; copy < volume.copyCount(address); copy++)
    if (!orDamage(() => volume.readCopy(address, into, copy, false))) return;
  throw new DamageError(`only stale devices have the address ${address}`);
}

/** For bytes within one stripe. Leaves alone what no other device has. */
function refresh(volume: Volume, address: Logical, length: number): void {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (const { address: at, length: size, places } of volume.chunks.pieces(address, length)) {
    const part = bytes.subarray(0, size);
    for (const place of places.filter(volume.isStale))
      if (!orDamage(() => readFresh(volume, at, part))) volume.correctPlace(place, part);
  }
  const places = volume.parityPlaces(address);
  if (!places.some(volume.isStale)) return;
  const parity = orDamage(() => volume.expectedParity(address, length, (at, into) => readFresh(volume, at, into)));
  if (parity instanceof DamageError) return;
  for (const [copy, place] of places.entries()) if (volume.isStale(place)) volume.correctPlace(place, parity[copy]);
}

function* unsummedRanges(forest: Forest, chunk: Chunk, logged: RangeSet): Generator<Range> {
  const end = chunk.start + chunk.length;
  const ranges = new RangeSet(logged.within(chunk.start, end));
  if (chunk.type & GroupFlag.DATA) {
    for (const extent of new ExtentTree(forest).ranges(chunk.start, end)) ranges.add(extent.start, extent.end);
    for (const run of new ChecksumItems(forest.tree(TreeId.CSUM)).runs(chunk.start, end))
      ranges.remove(run.start, run.end);
  }
  yield* ranges.within(chunk.start, end);
}

/** Copies all data without checksums to the stale devices, which then count as current. `logged` is what a log reaches. */
export function catchUpStaleDevices(forest: Forest, logged = new RangeSet()): void {
  const { volume } = forest;
  const stale = [...volume.members.values()].filter(({ isStale }) => isStale);
  if (stale.length === 0) return;
  for (const chunk of volume.chunks) {
    const { profile, stripes } = chunk;
    if (profile.copies + profile.parity < 2 || !stripes.some(volume.isStale)) continue;
    for (const { start, end } of unsummedRanges(forest, chunk, logged)) {
      for (let at = start, stop; at < end; at = stop) {
        stop = Math.min(end, stripeEnd(chunk, at));
        volume.observer.progress('Bringing stale devices up to date', at, volume.chunks.end, 'bytes');
        refresh(volume, at, stop - at);
      }
    }
  }
  for (const member of stale) member.isStale = false;
}
