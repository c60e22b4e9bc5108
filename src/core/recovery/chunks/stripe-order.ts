// The device tree says which places a chunk has, but not in which order. Their contents do.
import { orDamage } from '../../base/errors.js';
import { type Logical, MIB } from '../../base/numbers.js';
import { type Chunk, GroupFlag, type Stripe } from '../../format/chunk-items.js';
import { TreeId } from '../../format/key.js';
import { BlockHeader } from '../../format/tree-block.js';
import { ChecksumItems } from '../../tree/checksum-items.js';
import type { Forest } from '../../tree/forest.js';
import { pieceAt, stripeEnd } from '../../volume/layout.js';

const PROBES_PER_STRIPE = 32;
const METADATA_SEARCHED = 256 * MIB;

/** An address, and a judge of a sector that may be it: 1 if it is, -1 if it is not, and 0 if that cannot be told. */
type Probe = readonly [address: Logical, judge: (sector: Buffer) => number];

function* probesOf(forest: Forest, chunk: Chunk): Generator<Probe> {
  const { start, length, type } = chunk;
  const { checksum, nodeSize, sectorSize } = forest.volume;
  if (type & GroupFlag.DATA) {
    let next = start;
    for (const run of new ChecksumItems(forest.tree(TreeId.CSUM)).runs(start, start + length)) {
      for (let address = Math.max(run.start, next); address < run.end; address = next) {
        const at = ((address - run.start) / sectorSize) * checksum.size;
        yield [address, (sector) => (checksum.matches(sector, run.sums, at) ? Number(sector.some(Boolean)) : -1)];
        next = stripeEnd(chunk, address);
      }
    }
  }
  if (type & (GroupFlag.METADATA | GroupFlag.SYSTEM)) {
    for (let address = start; address < start + Math.min(length, METADATA_SEARCHED); address += nodeSize)
      yield [
        address,
        (sector) => Number(forest.blocks.isOurs(sector) && BlockHeader.get.address(sector, 0) === address),
      ];
  }
}

/** `isGuessed` if two stripes that are no mirrors could as well be swapped. `score` grows with what is found in place. */
export function orderStripes(forest: Forest, chunk: Chunk): { stripes: Stripe[]; isGuessed: boolean; score: number } {
  const { volume } = forest;
  const { stripes, profile } = chunk;
  const slots = { ...chunk, stripes: stripes.map((stripe, slot) => ({ ...stripe, devid: slot, offset: 0 })) };
  const pairs = stripes.map((_, slot) => stripes.map((stripe) => ({ slot, stripe, score: 0 })));
  const hits = stripes.map(() => 0);
  const sector = Buffer.alloc(volume.sectorSize);
  orDamage(() => {
    for (const [address, judge] of probesOf(forest, chunk)) {
      for (const { devid: slot, offset } of pieceAt(slots, address).places) {
        for (const pair of pairs[slot]) {
          const place = { devid: pair.stripe.devid, offset: pair.stripe.offset + offset };
          const verdict = orDamage(() => volume.readPlace(place, sector)) ? 0 : judge(sector);
          pair.score += verdict;
          if (verdict > 0) hits[slot]++;
        }
      }
      if (hits.every((count) => count >= PROBES_PER_STRIPE)) break;
    }
  });
  const ordered: Stripe[] = [];
  let total = 0;
  for (const { slot, stripe, score } of pairs.flat().sort((left, right) => right.score - left.score)) {
    if (ordered[slot] || ordered.includes(stripe)) continue;
    ordered[slot] = stripe;
    total += score;
  }
  const unsettled = hits.filter((count) => count === 0).length;
  return { stripes: ordered, isGuessed: unsettled > profile.copies, score: total };
}
