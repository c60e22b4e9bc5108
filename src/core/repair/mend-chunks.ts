// Writes the chunk and device trees anew.
import { NULL_UUID, type Uuid } from '../base/environment.js';
import { DamageError, orDamage } from '../base/errors.js';
import { alignDown } from '../base/numbers.js';
import { readDevItems } from '../check/devices.js';
import {
  BlockGroupItem,
  type Chunk,
  DevExtent,
  deviceExtentLength,
  type DevItem,
  encodeChunk,
  GROUP_KIND_MASK,
  GroupFlag,
} from '../format/chunk-items.js';
import { Incompat } from '../format/features.js';
import { ItemType, TreeId } from '../format/key.js';
import { metadataUuidOf } from '../format/superblock.js';
import { BlockHeader, type Item } from '../format/tree-block.js';
import { blockGroupKey } from '../space/block-groups.js';
import { chunkKey, deviceExtentItems } from '../space/chunks.js';
import { DATA_LEVEL } from '../space/pointers.js';
import { ChecksumItems } from '../tree/checksum-items.js';
import { ChunkRemains } from '../tree/recovery/chunk-remains.js';
import { deriveChunks } from '../tree/recovery/derive-chunks.js';
import type { Place } from '../volume/layout.js';
import { plantTree } from './mend-roots.js';
import type { Workshop } from './workshop.js';

/** What the chunk and device trees held, read before any tree is replaced. */
export interface Devices {
  readonly items: DevItem[];
  /** Of the device tree, all but the extents. */
  readonly others: Item[];
  readonly chunkTreeUuid: Uuid;
}

const isSame =
  (left: Place) =>
  (right: Place): boolean =>
    left.devid === right.devid && left.offset === right.offset;

/** Whether every copy of the first thing that the chunk is known to hold reads well through it. */
function leadsToItsData({ forest, volume, oldExtents }: Workshop, chunk: Chunk): boolean {
  const current = volume.chunks.at(chunk.start);
  const end = chunk.start + chunk.length;
  volume.chunks.set(chunk);
  const isGood = orDamage(() => {
    const block = [...oldExtents.byAddress.values()].find(
      ({ address, level }) => level !== DATA_LEVEL && address >= chunk.start && address < end,
    );
    const [run] = block ? [] : new ChecksumItems(forest.tree(TreeId.CSUM)).runs(chunk.start, end);
    if (!block && !run) return false;
    const bytes = Buffer.alloc(block ? volume.nodeSize : volume.sectorSize);
    for (let copy = 0; copy < chunk.profile.copies; copy++) {
      volume.readCopy(block?.address ?? run.start, bytes, copy);
      if (
        block ? forest.blocks.faultOf(bytes, { address: block.address }) : !volume.checksum.matches(bytes, run.sums, 0)
      )
        return false;
    }
    return true;
  });
  volume.chunks.set(current);
  return isGood === true;
}

/** The chunk as its device extents and its block group have it, where they speak against it and are right. */
function outvoted(
  workshop: Workshop,
  chunk: Chunk,
  extents: readonly Item[],
  devices: ReadonlyMap<number, DevItem>,
): Chunk {
  const { before, volume } = workshop;
  const kinds: number[] = [
    GroupFlag.DATA,
    GroupFlag.METADATA,
    GroupFlag.SYSTEM,
    ...(volume.has(Incompat.MIXED_GROUPS) ? [GroupFlag.DATA | GroupFlag.METADATA] : []),
  ];
  const group = before.get(TreeId.EXTENT, blockGroupKey(chunk)) ?? before.get(TreeId.BLOCK_GROUP, blockGroupKey(chunk));
  const groupKind = group ? BlockGroupItem.decode(group).flags & GROUP_KIND_MASK : 0;
  const type =
    kinds.includes(chunk.type & GROUP_KIND_MASK) || !kinds.includes(groupKind)
      ? chunk.type
      : groupKind | chunk.profile.flag;

  const placed = extents
    .filter(({ data }) => DevExtent.decode(data).chunkOffset === chunk.start)
    .map(({ key }) => ({ devid: Number(key.objectid), offset: Number(key.offset) }));
  const spare = placed.filter((place) => !chunk.stripes.some(isSame(place)));
  const withUuids = (stripes: readonly Place[]): Chunk => ({
    ...chunk,
    type,
    stripes: stripes.map((stripe) => ({ ...stripe, deviceUuid: devices.get(stripe.devid)?.uuid ?? NULL_UUID })),
  });
  const own = withUuids(chunk.stripes);
  if (spare.length !== 1 || placed.length !== chunk.stripes.length) return own;
  const other = withUuids(chunk.stripes.map((stripe) => (placed.some(isSame(stripe)) ? stripe : spare[0])));
  // Of two stripes that overlap, check names only the second.
  const isImpossible = workshop.found('chunk-misplaced').length > 0;
  const votes = Number(isImpossible) + Number(leadsToItsData(workshop, other));
  return votes > Number(leadsToItsData(workshop, own)) ? other : own;
}

/** Brings back each chunk that its device extents and its block group agree on, in the place of what stands in its way. */
function restoreChunks({ forest, volume, notes }: Workshop): void {
  const remains = new ChunkRemains(volume);
  remains.chunks = [...volume.chunks];
  const derived = orDamage(() => deriveChunks(forest, volume.superblock.generation, remains));
  for (const chunk of derived instanceof DamageError ? [] : derived.chunks) {
    const { start, length, stripes } = chunk;
    if (remains.chunks.some((known) => known.start === start && known.length === length)) continue;
    for (const known of remains.chunks) {
      const overlaps = known.start < start + length && start < known.start + known.length;
      if (overlaps || known.stripes.some((stripe) => stripes.some(isSame(stripe)))) volume.chunks.delete(known);
    }
    volume.chunks.set(chunk);
    notes.add('fix', `restored the chunk at ${start} from its device extents and its block group`);
  }
}

/** Corrects the volume's chunks. It comes first, since all reading goes through them. */
export function mendChunkMap(workshop: Workshop): Devices {
  const { before, forest, volume, notes } = workshop;
  const devices = readDevItems(before);
  for (const [devid, { superblock, isSeed }] of volume.members) {
    const own = superblock.device;
    devices.set(devid, {
      ...(devices.get(devid) ?? own),
      devid,
      uuid: own.uuid,
      fsid: isSeed ? own.fsid : metadataUuidOf(volume.superblock),
    });
  }
  if (workshop.found('device-extent').length > 0) restoreChunks(workshop);
  const items = [...before.items(TreeId.DEV)];
  const extents = items.filter(({ key }) => key.type === ItemType.DEV_EXTENT);
  for (const chunk of [...volume.chunks]) {
    const mended = outvoted(workshop, chunk, extents, devices);
    if (!encodeChunk(mended, 0).equals(encodeChunk(chunk, 0)))
      notes.add('fix', `corrected the chunk at ${chunk.start}`);
    volume.chunks.set(mended);
  }
  const header = [TreeId.ROOT, TreeId.FS, TreeId.CHUNK]
    .map((id) => orDamage(() => forest.tree(id).root.bytes))
    .find(Buffer.isBuffer);
  const chunkTreeUuid = header ? BlockHeader.get.chunkTreeUuid(header, 0) : workshop.environment.newUuid();
  const hasStripes = (devid: number): boolean =>
    [...volume.chunks].some(({ stripes }) => stripes.some((stripe) => stripe.devid === devid));
  const present = [...devices.values()].filter(({ devid }) => volume.members.has(devid) || hasStripes(devid));
  return { items: present, others: items.filter((item) => !extents.includes(item)), chunkTreeUuid };
}

/** Each device gets a size that holds its stripes and that it really has. */
export function rebuildDeviceTrees(workshop: Workshop, { items, others, chunkTreeUuid }: Devices): void {
  const { forest, volume, notes } = workshop;
  const chunkTree = forest.createTree(TreeId.CHUNK);
  plantTree(workshop, TreeId.DEV);
  const chunks = [...volume.chunks];
  for (const chunk of chunks) chunkTree.put(chunkKey(chunk), encodeChunk(chunk, volume.sectorSize));
  for (const { key, data } of [...others, ...chunks.flatMap((chunk) => deviceExtentItems(chunk, chunkTreeUuid))])
    forest.tree(TreeId.DEV).put(key, data);
  for (const item of items) {
    const stripes = chunks.flatMap((chunk) =>
      chunk.stripes
        .filter(({ devid }) => devid === item.devid)
        .map(({ offset }) => ({ offset, length: deviceExtentLength(chunk) })),
    );
    const needed = stripes.reduce((end, { offset, length }) => Math.max(end, offset + length), 0);
    const size = volume.members.get(item.devid)?.device.size ?? item.totalBytes;
    const fitted = Math.min(item.totalBytes < needed ? size : item.totalBytes, size);
    const totalBytes = Math.max(alignDown(fitted, volume.sectorSize), needed);
    if (totalBytes !== item.totalBytes) notes.add('fix', `set the size of device ${item.devid} to ${totalBytes} bytes`);
    forest.putDevItem({ ...item, totalBytes, bytesUsed: stripes.reduce((sum, { length }) => sum + length, 0) });
  }
}
