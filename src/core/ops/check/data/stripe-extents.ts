// Holds the raid stripe tree against the data extents, the chunks and the write pointers.
import { isDeepStrictEqual } from 'node:util';
import { NumberList } from '../../../base/number-list.js';
import type { Logical } from '../../../base/numbers.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { formatSize, plural } from '../../../base/sizes.js';
import type { Chunk } from '../../../format/chunk-items.js';
import { Incompat } from '../../../format/features.js';
import { key, TreeId } from '../../../format/key.js';
import {
  clipStripeExtent,
  decodeStripeExtent,
  needsStripeExtents,
  type StripeExtent,
} from '../../../format/raid-stripe-item.js';
import type { Derivation } from '../../../refs/derivation.js';
import { DATA_LEVEL } from '../../../refs/pointers.js';
import { takesAppends, writtenLength } from '../../../volume/group-zones.js';
import { homePieces, type Piece, stripeAt } from '../../../volume/layout.js';
import { isHome, placesBy } from '../../../volume/stripe-places.js';
import type { FoundItem } from '../../../tree/sound-items.js';
import type { CheckContext } from '../context.js';
import { Coverage, extendBounds } from './coverage.js';

type Stored = StripeExtent & Pick<FoundItem, 'key' | 'block'>;

/** Unlike in other coverages, extents that touch stay apart. */
function dataExtentsOf(derivation: Derivation): Coverage {
  const bounds = new NumberList();
  let last = 0;
  for (const { address, length, level } of derivation.extents()) {
    if (level !== DATA_LEVEL || address + length <= last) continue;
    bounds.push(Math.max(address, last));
    bounds.push((last = address + length));
  }
  return new Coverage(bounds.view());
}

class StripeCheck {
  readonly mapped = new NumberList();
  /** The one that reaches furthest so far. */
  private previous: Stored | undefined;
  /** For the chunk at hand, by stripe: the extents so far with the places that they take. */
  private taken: { chunk: Chunk; stripes: RangeSet[] } | undefined;

  constructor(
    private readonly context: CheckContext,
    private readonly data: Coverage,
    private readonly knowsAllData: boolean,
  ) {}

  add(extent: Stored): void {
    const { start, end } = extent;
    const { previous } = this;
    if (!previous || end > previous.end) this.previous = extent;
    extendBounds(this.mapped, start, end);
    const parts = [...this.data.within(start, end)];
    const repeatedEnd = Math.min(previous?.end ?? 0, end);
    if (previous && start < repeatedEnd) {
      const [own, other] = [extent, previous].map((each) => clipStripeExtent(each, start, repeatedEnd));
      const range = { start: previous.start, end: Math.max(end, previous.end) };
      if (this.data.bytesWithin(start, repeatedEnd) > 0 && !isDeepStrictEqual(own, other))
        return this.report('wrong', extent, `it contradicts the one at ${previous.start}`, range);
      this.report('leftover', extent, `it overlaps the one at ${previous.start}`, range);
    } else if (this.knowsAllData && (parts.length !== 1 || parts[0].end - parts[0].start < end - start)) {
      this.report('leftover', extent, parts.length === 0 ? 'no data extent is there' : 'it outlasts its data extent');
    }
    for (const part of parts) if (!this.checkPlaces(extent, Math.max(part.start, repeatedEnd), part.end)) return;
  }

  private report(
    kind: 'wrong' | 'leftover',
    { key, block, start, end }: Stored,
    message: string,
    range = { start, end },
  ): void {
    this.context.report({ code: `stripe-extent-${kind}`, tree: TreeId.RAID_STRIPE, key, block, message, range });
  }

  private checkPlaces(extent: Stored, start: Logical, end: Logical): boolean {
    const chunk = this.context.volume.chunks.find(start);
    if (!chunk) return true;
    if (!needsStripeExtents(chunk)) {
      this.report('leftover', extent, `its block group is ${chunk.profile.name}, and needs none`);
      return false;
    }
    for (const home of homePieces(chunk, start, Math.min(end, chunk.start + chunk.length))) {
      const fault = this.faultOf(extent, home);
      if (!fault) continue;
      // Either of two that claim one place may be the wrong one.
      const whole = fault.isClash ? { start: chunk.start, end: chunk.start + chunk.length } : undefined;
      this.report('wrong', extent, fault.message, whole);
      return false;
    }
    return true;
  }

  private faultOf(extent: Stored, home: Piece): { message: string; isClash?: boolean } | undefined {
    const { volume } = this.context;
    const { chunk, address, length } = home;
    const { copies, name } = chunk.profile;
    if (extent.strides.length !== copies)
      return { message: `it has ${plural(extent.strides.length, 'place')}, where ${name} has ${copies}` };
    if (this.taken?.chunk !== chunk) this.taken = { chunk, stripes: chunk.stripes.map(() => new RangeSet()) };
    for (const [copy, place] of placesBy(extent, home).entries()) {
      const stripe = stripeAt(chunk, home.places[copy]);
      const about = `copy ${copy + 1}, on device ${home.places[copy].devid},`;
      if (!place) return { message: `it has no place for ${about} within its chunk` };
      const end = place.offset + length;
      if (end > chunk.stripes[stripe].offset + writtenLength(volume, chunk, stripe))
        return { message: `${about} would lie beyond the write pointer` };
      if (!isHome(chunk, address, place) && !takesAppends(volume, chunk, stripe))
        return { message: `${about} would lie at ${place.offset}, where Linux will put other data` };
      if (this.taken.stripes[stripe].overlaps(place.offset, end))
        return { message: `${about} would lie at ${place.offset}, as other data does`, isClash: true };
      this.taken.stripes[stripe].add(place.offset, end);
    }
    return undefined;
  }
}

function reportMissing(context: CheckContext, { start, end }: Range): void {
  const cause = context.blindSpot(TreeId.RAID_STRIPE, key(start, 0), key(end, 0));
  if (cause) return context.countConsequence(cause, 'places of data');
  const message = `nothing says where the ${formatSize(end - start)} at ${start} are`;
  context.report({ code: 'stripe-extent-missing', tree: TreeId.RAID_STRIPE, message, range: { start, end } });
}

/** `written` is the data that has been written, as against preallocated. */
export function checkStripeExtents(
  context: CheckContext,
  derivation: Derivation,
  written: readonly Coverage[],
  knowsAllData: boolean,
): void {
  const { volume, roots } = context;
  if (!volume.has(Incompat.RAID_STRIPE_TREE)) {
    if (roots.some((root) => root.key.objectid === TreeId.RAID_STRIPE)) {
      const message = 'there is a raid stripe tree, but its feature is off';
      context.report({ code: 'superblock-field', field: 'incompat', message });
    }
    return;
  }
  const data = dataExtentsOf(derivation);
  const check = new StripeCheck(context, data, knowsAllData);
  for (const item of context.items(TreeId.RAID_STRIPE)) {
    const extent = decodeStripeExtent(item);
    if (extent) check.add({ ...extent, key: item.key, block: item.block });
  }
  const mapped = new Coverage(check.mapped.view());
  for (const chunk of [...volume.chunks].filter(needsStripeExtents)) {
    const missing = new RangeSet();
    for (const extent of data.within(chunk.start, chunk.start + chunk.length)) {
      if (mapped.bytesWithin(extent.start, extent.end) === extent.end - extent.start) continue;
      for (const set of written)
        for (const { start, end } of set.within(extent.start, extent.end)) missing.add(start, end);
      for (const { start, end } of mapped.within(extent.start, extent.end)) missing.remove(start, end);
    }
    for (const range of missing) reportMissing(context, range);
  }
}
