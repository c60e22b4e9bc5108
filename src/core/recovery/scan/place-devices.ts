// Where in a disk a device starts, and which it is, when no superblock says so: where its chunks lead to their contents.
import { NULL_UUID } from '../../base/environment.js';
import { unlessDamaged } from '../../base/errors.js';
import { KIB, type Logical, type Physical, safeNumber, type U64 } from '../../base/numbers.js';
import { chooseTable } from '../../device/containers/choose-table.js';
import { type Device, peekBytes } from '../../device/device.js';
import { structureFault } from '../../format/block-structure.js';
import { type Chunk, decodeChunk, DevExtent, profileOf } from '../../format/chunk-items.js';
import { checksumOfType } from '../../format/codecs/checksum.js';
import { ItemType, TreeId } from '../../format/key.js';
import { type Item, TreeBlock } from '../../format/tree-block.js';
import { type PhysicalAddress, pieceAt } from '../../volume/layout.js';
import type { BlockIndex } from './block-index.js';
import type { BlockFormat } from './find-blocks.js';

/** The blocks of one file system on whole disks, whose numbers stand for device ids in the index. */
export class DiskBlocks {
  constructor(
    readonly disks: readonly Device[],
    readonly format: BlockFormat,
    readonly index: BlockIndex,
  ) {}

  /** From the newest leaves. */
  *items(owner: U64, type: number, maxLeaves: number): Generator<Item> {
    for (const { devid, offset, level } of this.index.ofTree(owner)) {
      if (level > 0) continue;
      if (maxLeaves-- === 0) return;
      const leaf = new TreeBlock(peekBytes(this.disks[devid], offset, this.format.nodeSize));
      if (leaf.level === 0 && !structureFault(leaf)) yield* leaf.items().filter((item) => item.key.type === type);
    }
  }
}

export interface DevicePlace {
  readonly disk: number;
  readonly start: Physical;
  readonly devid: number;
}

const MAX_LAYOUT_LEAVES = 2048;
const SAMPLE_TREES = 16;
const SAMPLE_SIZE = 64;
const STARTS_TRIED = 4;
const SECTOR = 4 * KIB;

/** Of any age. A device extent stands for a chunk of one stripe, which is right unless its chunk is striped. */
export function chunksOfAnyAge(blocks: DiskBlocks): Chunk[] {
  const chunks = new Map<string, Chunk>();
  const add = (chunk: Chunk | undefined): void =>
    void (chunk && chunks.set(`${chunk.start} ${chunk.stripes.map(({ devid, offset }) => [devid, offset])}`, chunk));
  for (const { key, data } of blocks.items(TreeId.DEV, ItemType.DEV_EXTENT, MAX_LAYOUT_LEAVES)) {
    if (data.length !== DevExtent.size) continue;
    const { chunkOffset: start, length } = DevExtent.decode(data);
    const stripes = [{ devid: Number(key.objectid), offset: Number(key.offset), deviceUuid: NULL_UUID }];
    add({ start, length, type: 0, profile: profileOf(0), stripes });
  }
  for (const { key, data } of blocks.items(TreeId.CHUNK, ItemType.CHUNK_ITEM, MAX_LAYOUT_LEAVES))
    add(unlessDamaged(() => decodeChunk(safeNumber(key.offset), data)));
  return [...chunks.values()];
}

function placesOf(chunks: readonly Chunk[], address: Logical): PhysicalAddress[] {
  const holders = chunks.filter(({ start, length }) => start <= address && address < start + length);
  const places = holders.flatMap((chunk) => pieceAt(chunk, address).places);
  return [...new Map(places.map((place) => [`${place.devid} ${place.offset}`, place])).values()];
}

class Ballot {
  private readonly votes = new Map<string, DevicePlace & { score: number }>();

  vote(place: DevicePlace, weight = 1): void {
    if (place.start < 0) return;
    const id = `${place.disk} ${place.start} ${place.devid}`;
    this.votes.set(id, { ...place, score: (this.votes.get(id)?.score ?? 0) + weight });
  }

  get ranking(): (DevicePlace & { score: number })[] {
    return [...this.votes.values()].sort(
      (left, right) => right.score - left.score || left.start - right.start || left.devid - right.devid,
    );
  }
}

function voteByBlocks({ index }: DiskBlocks, chunks: readonly Chunk[], ballot: Ballot): void {
  for (const owner of index.owners.slice(0, SAMPLE_TREES)) {
    let left = SAMPLE_SIZE;
    for (const { address } of index.ofTree(owner)) {
      if (left-- === 0) break;
      for (const { devid, offset } of placesOf(chunks, address))
        for (const copy of index.at(address)) ballot.vote({ disk: copy.devid, start: copy.offset - offset, devid });
    }
  }
}

/** This tells mirrors apart whose tree blocks lie alike, and finds the devices that have only data. */
function voteByData(blocks: DiskBlocks, chunks: readonly Chunk[], starts: readonly Physical[][], ballot: Ballot): void {
  const checksum = checksumOfType(blocks.format.checksumType);
  const items = [...blocks.items(TreeId.CSUM, ItemType.EXTENT_CSUM, SAMPLE_SIZE)];
  for (const { key, data } of items.filter((_, at) => at % Math.ceil(items.length / SAMPLE_SIZE) === 0)) {
    for (const { devid, offset } of placesOf(chunks, Number(key.offset))) {
      for (const [disk, device] of blocks.disks.entries()) {
        for (const start of starts[disk]) {
          const sector = peekBytes(device, start + offset, SECTOR);
          if (checksum.matches(sector, data, 0) && sector.some(Boolean)) ballot.vote({ disk, start, devid });
        }
      }
    }
  }
}

/** `stated` are those that superblocks give. One of these may be a mere backup in a file, far from any block. */
export function placeDevices(
  blocks: DiskBlocks,
  chunks: readonly Chunk[],
  stated: readonly DevicePlace[],
): DevicePlace[] {
  const { disks, index } = blocks;
  const ballot = new Ballot();
  voteByBlocks(blocks, chunks, ballot);
  const partitions = disks.map((disk) => chooseTable(disk)?.partitions.map(({ start }) => start) ?? []);
  const voted = disks.map((_, disk) => ballot.ranking.filter((place) => place.disk === disk).map(({ start }) => start));
  const starts = voted.map((best, disk) => [...new Set([0, ...best.slice(0, STARTS_TRIED), ...partitions[disk]])]);
  voteByData(blocks, chunks, starts, ballot);
  const isPossible = ({ disk, start }: DevicePlace): boolean => voted[disk].length === 0 || voted[disk].includes(start);
  const believed = stated.filter((place) => isPossible(place) || partitions[place.disk].includes(place.start));
  const places: DevicePlace[] = [];
  for (const place of [...believed, ...ballot.ranking]) {
    const { disk, start, devid } = place;
    const mayShareDisk = believed.includes(place) || partitions[disk].includes(start);
    const isRival = (other: DevicePlace): boolean =>
      other.devid === devid || (other.disk === disk && (other.start === start || !mayShareDisk));
    if (!places.some(isRival)) places.push({ disk, start, devid });
  }
  // With no word of any chunk, neither start nor id matters: the chunks are then worked out to fit them.
  for (const { devid: disk } of places.length < disks.length ? index : []) {
    if (places.some((place) => place.disk === disk)) continue;
    let devid = 1;
    while (places.some((place) => place.devid === devid)) devid++;
    places.push({ disk, start: 0, devid });
  }
  return places.sort((left, right) => left.disk - right.disk || left.start - right.start);
}
