// The device tree says where each chunk lies, and its block group what it is.
import { NULL_UUID } from '../../base/environment.js';
import { DamageError, orDamage, unlessDamaged } from '../../base/errors.js';
import { type Logical, MAX_U64, safeNumber } from '../../base/numbers.js';
import {
  BlockGroupItem,
  type Chunk,
  dataStripeCount,
  decodeChunk,
  DevExtent,
  deviceExtentLength,
  encodeChunk,
  GroupFlag,
  type Profile,
  profileOf,
  PROFILES,
  type Stripe,
} from '../../format/chunk-items.js';
import { Incompat } from '../../format/features.js';
import { ItemType, key, TreeId } from '../../format/key.js';
import { ChecksumItems } from '../../tree/checksum-items.js';
import type { Forest } from '../../tree/forest.js';
import type { Tree } from '../../tree/tree.js';
import type { Volume } from '../../volume/volume.js';
import type { BlockIndex, ScannedBlock } from '../scan/block-index.js';
import type { ChunkRemains } from './chunk-remains.js';
import { orderStripes } from './stripe-order.js';

export interface DerivedChunks {
  readonly chunks: Chunk[];
  readonly guessed: Logical[];
}

/** By the start of their chunk. */
function deviceExtents(forest: Forest, remains: ChunkRemains): Map<Logical, { length: number; stripes: Stripe[] }> {
  const extents = new Map<Logical, { length: number; stripes: Stripe[] }>();
  for (const item of forest.tree(TreeId.DEV).items()) {
    if (item.key.type !== ItemType.DEV_EXTENT) continue;
    const { chunkOffset, length } = DevExtent.decode(item.data);
    const devid = safeNumber(item.key.objectid);
    const stripe = {
      devid,
      offset: safeNumber(item.key.offset),
      deviceUuid: remains.deviceItem(devid)?.uuid ?? NULL_UUID,
    };
    extents.set(chunkOffset, { length, stripes: [...(extents.get(chunkOffset)?.stripes ?? []), stripe] });
  }
  return extents;
}

/** Decoding refuses a chunk that could not be mapped. */
export function validated(chunk: Chunk, { sectorSize }: Volume): Chunk {
  return decodeChunk(chunk.start, encodeChunk(chunk, sectorSize));
}

export function blockGroupTreeOf(forest: Forest): Tree {
  return forest.findTree(TreeId.BLOCK_GROUP) ?? forest.tree(TreeId.EXTENT);
}

function chunkOfGroup(forest: Forest, start: Logical, stripes: Stripe[]): { chunk: Chunk; used: number } {
  const group = blockGroupTreeOf(forest).first(
    key(start, ItemType.BLOCK_GROUP_ITEM),
    key(start, ItemType.BLOCK_GROUP_ITEM, MAX_U64),
  );
  if (!group) throw new DamageError(`the chunk at ${start} has no block group`);
  const { flags: type, used } = BlockGroupItem.decode(group.data);
  const chunk = { start, length: safeNumber(group.key.offset), type, profile: profileOf(type), stripes };
  return { chunk: validated(chunk, forest.volume), used };
}

export function kindOfChunk(volume: Volume, block: ScannedBlock | undefined): number {
  if (block?.owner === TreeId.CHUNK) return GroupFlag.SYSTEM;
  if (volume.has(Incompat.MIXED_GROUPS)) return GroupFlag.DATA | GroupFlag.METADATA;
  return block ? GroupFlag.METADATA : GroupFlag.DATA;
}

/** Without a block group: the kind that a scan sees in it, and the profile by which most of its contents are found. */
function chunkByContents(forest: Forest, index: BlockIndex, start: Logical, length: number, stripes: Stripe[]): Chunk {
  const isInside = (block: ScannedBlock): boolean =>
    stripes.some(
      ({ devid, offset }) => devid === block.devid && offset <= block.offset && block.offset < offset + length,
    );
  const kind = kindOfChunk(forest.volume, index.from(start, start + length).find(isInside));
  const isOnOneDevice = stripes.every(({ devid }) => devid === stripes[0].devid);
  const fits = ({ flag, striped }: Profile): boolean =>
    isOnOneDevice ? !striped && flag !== GroupFlag.RAID1 : flag !== GroupFlag.DUP;
  const [best] = PROFILES.filter(fits)
    .flatMap((profile) => {
      const whole = length * dataStripeCount(profile, stripes.length);
      const chunk = { start, length: whole, type: kind | profile.flag, profile, stripes };
      return unlessDamaged(() => validated(chunk, forest.volume)) ?? [];
    })
    .map((chunk) => ({ chunk, ...orderStripes(forest, chunk) }))
    .sort((left, right) => right.score - left.score || left.chunk.length - right.chunk.length);
  if (!best) throw new DamageError(`the chunk at ${start} has stripes that no profile has`);
  return { ...best.chunk, stripes: best.stripes };
}

/** Whatever has a checksum was found where the order of the stripes says, even if another order would do too. */
function hasUnverifiableData(forest: Forest, { start, length, type }: Chunk, used: number): boolean {
  if (!(type & GroupFlag.DATA)) return false;
  orDamage(() => {
    for (const run of new ChecksumItems(forest.tree(TreeId.CSUM)).runs(start, start + length))
      used -= run.end - run.start;
  });
  return used > 0;
}

/** With the `index` of a scan, the trees may lack some items, and a chunk that cannot be worked out is left out. */
export function deriveChunks(forest: Forest, remains: ChunkRemains, index?: BlockIndex): DerivedChunks {
  const known = new Map<Logical, Chunk[]>();
  for (const chunk of remains.chunks) known.set(chunk.start, [...(known.get(chunk.start) ?? []), chunk]);
  const guessed: Logical[] = [];
  const includes = (all: readonly Stripe[], some: readonly Stripe[]): boolean =>
    some.every(({ devid, offset }) => all.some((each) => each.devid === devid && each.offset === offset));
  const chunks = [...deviceExtents(forest, remains)].flatMap(([start, { length, stripes }]): Chunk | [] => {
    const agrees = (chunk: Chunk): boolean =>
      deviceExtentLength(chunk) === length &&
      includes(chunk.stripes, stripes) &&
      (index !== undefined || includes(stripes, chunk.stripes));
    const survivor = known.get(start)?.find(agrees);
    if (survivor) return survivor;
    const group = orDamage(() => chunkOfGroup(forest, start, stripes));
    if (group instanceof DamageError) {
      if (!index) throw group;
      return unlessDamaged(() => chunkByContents(forest, index, start, length, stripes)) ?? [];
    }
    const { chunk, used } = group;
    if (!chunk.profile.striped) return chunk;
    const order = orderStripes(forest, chunk);
    if (order.isGuessed && hasUnverifiableData(forest, chunk, used)) guessed.push(start);
    return { ...chunk, stripes: order.stripes };
  });
  if (chunks.length === 0) throw new DamageError('the device tree has no extents');
  return { chunks, guessed };
}
