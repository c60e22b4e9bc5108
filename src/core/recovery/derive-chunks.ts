// The device tree says where each chunk lies, and its block group what it is.
import { NULL_UUID } from '../base/environment.js';
import { DamageError, orDamage } from '../base/errors.js';
import { type Logical, MAX_U64, safeNumber } from '../base/numbers.js';
import {
  BlockGroupItem,
  type Chunk,
  decodeChunk,
  DevExtent,
  deviceExtentLength,
  encodeChunk,
  GroupFlag,
  profileOf,
  type Stripe,
} from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { ItemType, key, TreeId } from '../format/key.js';
import type { Volume } from '../volume/volume.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import type { Forest } from '../tree/forest.js';
import { scanDevices, ScannedBlockReader } from './scan.js';
import { orderStripes } from './stripe-order.js';
import type { ChunkRemains } from './chunk-remains.js';

export interface DerivedChunks {
  readonly chunks: Chunk[];
  readonly guessed: Logical[];
  readonly generation: number;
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
function validated(chunk: Chunk, { sectorSize }: Volume): Chunk {
  return decodeChunk(chunk.start, encodeChunk(chunk, sectorSize));
}

function chunkOfGroup(forest: Forest, start: Logical, stripes: Stripe[]): { chunk: Chunk; used: number } {
  const groups = forest.findTree(TreeId.BLOCK_GROUP) ?? forest.tree(TreeId.EXTENT);
  const group = groups.first(key(start, ItemType.BLOCK_GROUP_ITEM), key(start, ItemType.BLOCK_GROUP_ITEM, MAX_U64));
  if (!group) throw new DamageError(`the chunk at ${start} has no block group`);
  const { flags: type, used } = BlockGroupItem.decode(group.data);
  const chunk = { start, length: safeNumber(group.key.offset), type, profile: profileOf(type), stripes };
  return { chunk: validated(chunk, forest.volume), used };
}

/** On one device, two stripes can only be DUP, and a chunk holds tree blocks if a scan sees one in it. */
function chunkOnOneDevice(forest: Forest, start: Logical, length: number, stripes: Stripe[]): Chunk {
  const [{ devid, offset }] = stripes;
  const hasBlocks = scanDevices(forest.blocks).some(
    (seen) =>
      seen.devid === devid &&
      seen.address - start === seen.offset - offset &&
      seen.address >= start &&
      seen.address < start + length,
  );
  const plainKind = hasBlocks ? GroupFlag.METADATA : GroupFlag.DATA;
  const kind = forest.volume.has(Incompat.MIXED_GROUPS) ? GroupFlag.DATA | GroupFlag.METADATA : plainKind;
  const type = kind | (stripes.length === 2 ? GroupFlag.DUP : 0);
  return validated({ start, length, type, profile: profileOf(type), stripes }, forest.volume);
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

export function deriveChunks(forest: Forest, generation: number, remains: ChunkRemains): DerivedChunks {
  const known = new Map<Logical, Chunk[]>();
  for (const chunk of remains.chunks) known.set(chunk.start, [...(known.get(chunk.start) ?? []), chunk]);
  const guessed: Logical[] = [];
  const chunks = Array.from(deviceExtents(forest, remains), ([start, { length, stripes }]): Chunk => {
    const isThere = ({ devid, offset }: Stripe): boolean =>
      stripes.some((each) => each.devid === devid && each.offset === offset);
    const survivor = known
      .get(start)
      ?.find(
        (chunk) =>
          deviceExtentLength(chunk) === length &&
          chunk.stripes.length === stripes.length &&
          chunk.stripes.every(isThere),
      );
    if (survivor) return survivor;
    const group = orDamage(() => chunkOfGroup(forest, start, stripes));
    if (group instanceof DamageError) {
      if (forest.volume.superblock.deviceCount > 1 || !(forest.blocks instanceof ScannedBlockReader)) throw group;
      return chunkOnOneDevice(forest, start, length, stripes);
    }
    const { chunk, used } = group;
    if (!chunk.profile.striped) return chunk;
    const order = orderStripes(forest, chunk);
    if (order.isGuessed && hasUnverifiableData(forest, chunk, used)) guessed.push(start);
    return { ...chunk, stripes: order.stripes };
  });
  if (chunks.length === 0) throw new DamageError('the device tree has no extents');
  return { chunks, guessed, generation };
}
