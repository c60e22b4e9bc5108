// Once a stale device has the newest superblock, only checksums can show what it missed. So what has none comes first.
import { orDamage } from '../base/errors.js';
import { alignUp, type Logical } from '../base/numbers.js';
import { type Range, RangeSet } from '../base/ranges.js';
import { type Chunk, GroupFlag, STRIPE_LENGTH } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { ExtentTree } from '../refs/extent-tree.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { columnOf, parityRow, pieceAt, type PhysicalAddress } from '../volume/layout.js';
import { computeParity } from '../volume/parity.js';
import type { Volume } from '../volume/volume.js';

/** Leaves alone what no other device has. */
function readFresh(volume: Volume, address: Logical, length: number): Buffer | undefined {
  const bytes = Buffer.allocUnsafeSlow(length);
  for (let copy = 0; copy < volume.copyCount(address); copy++)
    if (!orDamage(() => volume.readCopy(address, bytes, copy, false))) return bytes;
  return undefined;
}

/** For bytes within one stripe. */
function refresh(volume: Volume, chunk: Chunk, address: Logical, length: number): void {
  const isStale = ({ devid }: PhysicalAddress): boolean => volume.members.get(devid)?.isStale ?? false;
  for (const place of pieceAt(chunk, address).places.filter(isStale)) {
    const good = readFresh(volume, address, length);
    if (good) volume.correctPlace(place, good);
  }
  const { parity } = chunk.profile;
  const places = parity > 0 ? parityRow(chunk, address) : [];
  if (!places.slice(-parity).some(isStale)) return;
  const inStripe = (address - chunk.start) % STRIPE_LENGTH;
  const first = address - columnOf(chunk, address) * STRIPE_LENGTH;
  const columns = places.slice(parity).map((_, column) => readFresh(volume, first + column * STRIPE_LENGTH, length));
  if (columns.includes(undefined)) return;
  computeParity(columns, length, parity).forEach((good, index) => {
    const { devid, offset } = places[columns.length + index];
    if (isStale({ devid, offset })) volume.correctPlace({ devid, offset: offset + inStripe }, good);
  });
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
    if (profile.copies + profile.parity < 2 || !stripes.some(({ devid }) => volume.members.get(devid)?.isStale))
      continue;
    for (const { start, end } of unsummedRanges(forest, chunk, logged)) {
      for (let at = start, stop; at < end; at = stop) {
        stop = Math.min(end, chunk.start + alignUp(at + 1 - chunk.start, STRIPE_LENGTH));
        volume.observer.progress('Bringing stale devices up to date', at, volume.chunks.end, 'bytes');
        refresh(volume, chunk, at, stop - at);
      }
    }
  }
  for (const member of stale) member.isStale = false;
}
