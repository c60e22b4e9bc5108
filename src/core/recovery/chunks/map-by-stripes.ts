// Data chunks that no item names, from the raid stripe tree. It knows them even where they are striped, or out of order.
import { NULL_UUID } from '../../base/environment.js';
import { unlessDamaged } from '../../base/errors.js';
import { alignDown, type Physical } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { type Chunk, profileOf, STRIPE_LENGTH } from '../../format/chunk-items.js';
import { Incompat } from '../../format/features.js';
import { needsStripeExtents, type RaidStride } from '../../format/raid-stripe-item.js';
import type { Forest } from '../../tree/forest.js';
import { StripeExtents } from '../../tree/stripe-extents.js';
import { stripeShare } from '../../volume/layout.js';
import type { ChunkRemains } from './chunk-remains.js';
import { validated } from './derive-chunks.js';

export interface Group extends Range {
  readonly type: number;
}

/** Nothing unless each of its stripes has data. */
function chunkOf(forest: Forest, { start, end, type }: Group, remains: ChunkRemains): Chunk | undefined {
  const { volume } = forest;
  const profile = profileOf(type);
  const chunk: Chunk = { start, length: end - start, type, profile, stripes: [] };
  if (!needsStripeExtents(chunk)) return undefined;
  const extents = [...(StripeExtents.of(forest)?.within(start, end, () => {}) ?? [])].filter(
    (extent) => extent.start >= start && extent.strides.length === profile.copies,
  );
  const width = profile.striped ? new Set(extents.map(({ strides }) => strides[0].devid)).size : 1;
  const slots = Array.from({ length: width * profile.copies }, () => ({ devid: 0, offset: 0, deviceUuid: NULL_UUID }));
  const shape = { ...chunk, stripes: slots };
  const startOf = ({ offset }: RaidStride, slot: number, within: number): Physical =>
    volume.has(Incompat.ZONED) ? alignDown(offset, chunk.length / width) : offset - stripeShare(shape, slot, within);
  for (const extent of extents) {
    const within = extent.start - start;
    extent.strides.forEach((stride, copy) => {
      const slot = (Math.floor(within / STRIPE_LENGTH) % width) * profile.copies + copy;
      const { devid } = stride;
      const deviceUuid = remains.deviceItem(devid)?.uuid ?? NULL_UUID;
      slots[slot] = { devid, offset: startOf(stride, slot, within), deviceUuid };
    });
  }
  // A striped group that ends in its first row does not show how wide it is.
  const isWidthKnown = !profile.striped || extents.some((extent) => extent.start - start >= width * STRIPE_LENGTH);
  return isWidthKnown && slots.length > 0 && slots.every(({ devid }) => devid !== 0)
    ? validated(shape, volume)
    : undefined;
}

export function mapByStripes(forest: Forest, groups: readonly Group[], remains: ChunkRemains): void {
  for (const group of groups) {
    const chunk = unlessDamaged(() => chunkOf(forest, group, remains));
    if (chunk) remains.map(chunk);
  }
}
