// Writes the chunk and device trees anew.
import { blockGroupKey } from '../../../alloc/block-groups.js';
import { chunkKey, deviceExtentItems } from '../../../alloc/chunks.js';
import { NULL_UUID, type Uuid } from '../../../base/environment.js';
import { DamageError, orDamage } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import {
  BlockGroupItem,
  type Chunk,
  DevExtent,
  deviceExtentLength,
  type DevItem,
  encodeChunk,
  GROUP_KIND_MASK,
  GroupFlag,
} from '../../../format/chunk-items.js';
import { Incompat } from '../../../format/features.js';
import { ItemType, TreeId } from '../../../format/key.js';
import { metadataUuidOf } from '../../../format/superblock.js';
import { BlockHeader, DraftBlock, type Item, TreeBlock } from '../../../format/tree-block.js';
import { sectorsOf } from '../../../fs/read/extent-map.js';
import { ChunkRemains } from '../../../recovery/chunks/chunk-remains.js';
import { deriveChunks } from '../../../recovery/chunks/derive-chunks.js';
import { DATA_LEVEL } from '../../../refs/pointers.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import type { PhysicalAddress } from '../../../volume/layout.js';
import { readDevItems } from '../../check/space/devices.js';
import { plantTree } from '../../../fs/recovery/blocks/fix-roots.js';
import type { RepairContext } from '../context.js';
import { allFileData } from '../../../fs/recovery/data/file-data.js';
import type { OldExtent } from '../../../fs/recovery/old-extents.js';

/** What the chunk and device trees held, read before any tree is replaced. */
export interface Devices {
  readonly items: DevItem[];
  /** Of the device tree, all but the extents. */
  readonly others: Item[];
  readonly chunkTreeUuid: Uuid;
}

const isSame =
  (left: PhysicalAddress) =>
  (right: PhysicalAddress): boolean =>
    left.devid === right.devid && left.offset === right.offset;

/** Whether every copy of the first thing that the chunk is known to hold reads well through it. */
function leadsToItsData({ forest, volume, oldExtents }: RepairContext, chunk: Chunk): boolean {
  const current = volume.chunks.at(chunk.start);
  const end = chunk.start + chunk.length;
  volume.chunks.set(chunk);
  const isGood = orDamage(() => {
    let block: OldExtent | undefined;
    for (const extent of oldExtents.within({ start: chunk.start, end }))
      if (extent.level !== DATA_LEVEL) block ??= extent;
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

/** Of the chunk's own kind and its block group's, the first that is possible and suits what the chunk holds. */
function typeOf({ before, volume, oldExtents }: RepairContext, chunk: Chunk): number {
  const group = before.get(TreeId.EXTENT, blockGroupKey(chunk)) ?? before.get(TreeId.BLOCK_GROUP, blockGroupKey(chunk));
  const claims = [chunk.type, group ? BlockGroupItem.decode(group).flags : 0].map((flags) => flags & GROUP_KIND_MASK);
  const possible: number[] = [GroupFlag.DATA, GroupFlag.METADATA, GroupFlag.SYSTEM];
  if (volume.has(Incompat.MIXED_GROUPS)) possible.push(GroupFlag.DATA | GroupFlag.METADATA);
  const kinds = claims.filter((kind) => possible.includes(kind));
  const [first] = oldExtents.within({ start: chunk.start, end: chunk.start + chunk.length });
  const { chunkRoot } = volume.superblock;
  const isSystem = chunkRoot >= chunk.start && chunkRoot < chunk.start + chunk.length;
  const held = isSystem
    ? GroupFlag.SYSTEM
    : first && (first.level === DATA_LEVEL ? GroupFlag.DATA : GroupFlag.METADATA);
  const kind = kinds.find((each) => each & held) ?? kinds.at(0);
  return kind === undefined ? chunk.type : kind | chunk.profile.flag;
}

/** The chunk as its device extents and its block group have it, where they speak against it and are right. */
function outvoted(
  context: RepairContext,
  chunk: Chunk,
  extents: readonly Item[],
  devices: ReadonlyMap<number, DevItem>,
): Chunk {
  const type = typeOf(context, chunk);
  const placed = extents
    .filter(({ data }) => DevExtent.decode(data).chunkOffset === chunk.start)
    .map(({ key }) => ({ devid: Number(key.objectid), offset: Number(key.offset) }));
  const spare = placed.filter((place) => !chunk.stripes.some(isSame(place)));
  const withUuids = (stripes: readonly PhysicalAddress[]): Chunk => ({
    ...chunk,
    type,
    stripes: stripes.map((stripe) => ({ ...stripe, deviceUuid: devices.get(stripe.devid)?.uuid ?? NULL_UUID })),
  });
  const own = withUuids(chunk.stripes);
  if (spare.length !== 1 || placed.length !== chunk.stripes.length) return own;
  const other = withUuids(chunk.stripes.map((stripe) => (placed.some(isSame(stripe)) ? stripe : spare[0])));
  // Of two stripes that overlap, check names only the second.
  const isImpossible = context.found('chunk-misplaced').length > 0;
  const votes = Number(isImpossible) + Number(leadsToItsData(context, other));
  return votes > Number(leadsToItsData(context, own)) ? other : own;
}

/** Brings back each chunk that its device extents and its block group agree on, in the place of what stands in its way. */
function restoreChunks({ forest, volume, notes }: RepairContext): void {
  const remains = new ChunkRemains(volume);
  remains.chunks = [...volume.chunks];
  const derived = orDamage(() => deriveChunks(forest, remains));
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
export function fixChunkMap(context: RepairContext): Devices {
  const { before, volume, notes } = context;
  const devices = readDevItems(before);
  for (const [devid, { superblock, isSeed }] of volume.members) {
    const own = superblock.device;
    devices.set(devid, {
      ...(devices.get(devid) ?? own),
      devid,
      ...(isSeed && { generation: superblock.generation }),
      uuid: own.uuid,
      fsid: isSeed ? own.fsid : metadataUuidOf(volume.superblock),
    });
  }
  if (context.found('device-extent').length > 0) restoreChunks(context);
  const items = [...before.items(TreeId.DEV)];
  const extents = items.filter(({ key }) => key.type === ItemType.DEV_EXTENT);
  for (const chunk of [...volume.chunks]) {
    const fixed = outvoted(context, chunk, extents, devices);
    if (!encodeChunk(fixed, 0).equals(encodeChunk(chunk, 0))) notes.add('fix', `corrected the chunk at ${chunk.start}`);
    volume.chunks.set(fixed);
  }
  const chunkTreeUuid = chunkTreeUuidInBlocks(context) ?? context.environment.newUuid();
  const hasStripes = (devid: number): boolean =>
    [...volume.chunks].some(({ stripes }) => stripes.some((stripe) => stripe.devid === devid));
  const present = [...devices.values()].filter(({ devid }) => volume.members.has(devid) || hasStripes(devid));
  return { items: present, others: items.filter((item) => !extents.includes(item)), chunkTreeUuid };
}

/** Linux's scrub wants the same one in every block, so it is that of the blocks that stay. */
function chunkTreeUuidInBlocks(context: RepairContext): Uuid | undefined {
  const { forest, scanned } = context;
  const roots = [TreeId.ROOT, TreeId.FS, TreeId.CHUNK].map((id) => orDamage(() => forest.tree(id).root));
  const stored = roots.filter((root) => root instanceof TreeBlock).filter((root) => !(root instanceof DraftBlock));
  for (const blocks of [stored, ...scanned.index.owners.map((id) => context.read(scanned.index.ofTree(id)))])
    for (const { bytes } of blocks) return BlockHeader.get.chunkTreeUuid(bytes, 0);
  return undefined;
}

/** An image file that was cut off gets its end back, as zeros. Mirrors may then heal it. */
function regrow(context: RepairContext, devid: number, size: number): void {
  const { volume, notes } = context;
  const { device, isSeed } = volume.members.get(devid) ?? {};
  if (!device?.resize || isSeed || device.size >= size) return;
  const isCutOff = (place: PhysicalAddress): boolean =>
    place.devid === devid && place.offset >= alignDown(device.size, volume.sectorSize);
  for (const { extent, tree, inode } of allFileData(context)) {
    const { start, end } = sectorsOf(extent, volume.sectorSize);
    let isLost = false;
    for (const { places, length } of extent.kind === 'regular' ? volume.chunks.pieces(start, end - start) : []) {
      isLost = places.every((place) => isCutOff({ ...place, offset: place.offset + length - volume.sectorSize }));
      if (isLost) break;
    }
    const range = { start: extent.start, end: extent.end };
    if (isLost) notes.add('loss', `data of this range lay beyond the end of ${device.name}`, { tree, inode, range });
  }
  device.resize(size);
  notes.add('fix', `made ${device.name} ${size} bytes long, since its chunks reach so far`);
}

/** Each device gets a size that holds its stripes and that it really has. */
export function rebuildDeviceTrees(context: RepairContext, { items, others, chunkTreeUuid }: Devices): void {
  const { forest, volume, notes } = context;
  const chunkTree = forest.createTree(TreeId.CHUNK);
  plantTree(context, TreeId.DEV);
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
    // Old kernels let a DUP chunk run over the end of its device. A stripe that starts beyond it is itself wrong.
    if (stripes.every(({ offset }) => offset < item.totalBytes)) regrow(context, item.devid, needed);
    const size = volume.members.get(item.devid)?.device.size ?? item.totalBytes;
    const fitted = Math.min(item.totalBytes < needed ? size : item.totalBytes, size);
    const totalBytes = Math.max(alignDown(fitted, volume.sectorSize), needed);
    if (totalBytes !== item.totalBytes) notes.add('fix', `set the size of device ${item.devid} to ${totalBytes} bytes`);
    forest.putDevItem({ ...item, totalBytes, bytesUsed: stripes.reduce((sum, { length }) => sum + length, 0) });
  }
}
