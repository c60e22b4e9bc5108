// The last resort for chunks that no item names: tree blocks carry their addresses, and data has its checksums.
import { NULL_UUID } from '../../base/environment.js';
import { unlessDamaged } from '../../base/errors.js';
import { alignDown, alignUp, type Logical, partitionPoint } from '../../base/numbers.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import { readAround } from '../../device/read-around.js';
import { BlockGroupItem, GROUP_KIND_MASK, profileOf, PROFILES, STRIPE_LENGTH } from '../../format/chunk-items.js';
import { ItemType, TreeId } from '../../format/key.js';
import { RESERVED_DEVICE_START } from '../../format/superblock.js';
import type { Forest } from '../../tree/forest.js';
import type { PhysicalAddress } from '../../volume/layout.js';
import type { Volume } from '../../volume/volume.js';
import type { BlockIndex } from '../scan/block-index.js';
import { WINDOW, windowsOf } from '../scan/find-blocks.js';
import type { ChunkRemains } from './chunk-remains.js';
import { blockGroupTreeOf, kindOfChunk } from './derive-chunks.js';
import { type Group, mapByStripes } from './map-by-stripes.js';

/** Addresses that were all seen at the same distance from their places on a device. */
interface Run {
  readonly devid: number;
  readonly shift: number;
  readonly kind: number;
  start: Logical;
  end: Logical;
  sightings: number;
  generation: number;
}

const MAX_PROBES = 1 << 20;
/** So many sectors with one checksum are padding, and tell nothing. */
const MAX_TWINS = 4;

class Runs {
  private readonly runs = new Map<string, Run>();

  constructor(private readonly groups: readonly Group[]) {}

  groupAt(address: Logical): Group | undefined {
    const group = this.groups.at(partitionPoint(this.groups.length, (at) => this.groups[at].end <= address));
    return group && group.start <= address ? group : undefined;
  }

  add({ devid, offset }: PhysicalAddress, { start, end }: Range, address: Logical, kind: number, generation = 0): void {
    const shift = offset - address;
    const group = this.groupAt(address);
    const id = [devid, shift, kind, group?.start].join();
    const run = this.runs.get(id) ?? { devid, shift, kind, start, end, sightings: 0, generation };
    run.start = group?.start ?? Math.min(run.start, start);
    run.end = group?.end ?? Math.max(run.end, end);
    run.generation = Math.max(run.generation, generation);
    run.sightings++;
    this.runs.set(id, run);
  }

  /** Empties it. The likeliest come first. */
  take(): Run[] {
    const runs = [...this.runs.values()];
    this.runs.clear();
    return runs.sort((left, right) => right.generation - left.generation || right.sightings - left.sightings);
  }
}

function unmappedGroups(forest: Forest): Group[] {
  const groups: Group[] = [];
  for (const { key, data } of blockGroupTreeOf(forest).items(undefined, undefined, () => {})) {
    if (key.type !== ItemType.BLOCK_GROUP_ITEM || data.length !== BlockGroupItem.size) continue;
    const start = Number(key.objectid);
    if (!forest.volume.chunks.find(start))
      groups.push({ start, end: start + Number(key.offset), type: BlockGroupItem.get.flags(data, 0) });
  }
  return groups;
}

function sightBlocks(volume: Volume, index: BlockIndex, runs: Runs): void {
  // A chunk that was in use by then, and that neither tree names, has been removed.
  const listedAt = Math.max(index.newestOf(TreeId.CHUNK), index.newestOf(TreeId.DEV));
  for (const block of index) {
    const { address, generation } = block;
    if (volume.chunks.find(address) || (generation <= listedAt && !runs.groupAt(address))) continue;
    const range = { start: alignDown(address, STRIPE_LENGTH), end: alignUp(address + 1, STRIPE_LENGTH) };
    runs.add(block, range, address, kindOfChunk(volume, block), generation);
  }
}

/** By checksum, sectors at the starts of stripes that no chunk holds. */
function probesOf(forest: Forest, step: number): Map<string, Logical[]> | undefined {
  const { chunks, checksum, sectorSize } = forest.volume;
  const probes = new Map<string, Logical[]>();
  for (const { key, data } of forest.tree(TreeId.CSUM).items(undefined, undefined, () => {})) {
    const start = Number(key.offset);
    const end = start + Math.floor(data.length / checksum.size) * sectorSize;
    for (let address = alignUp(start, step); address < end && Number.isSafeInteger(end); address += step) {
      if (chunks.find(address)) continue;
      const at = ((address - start) / sectorSize) * checksum.size;
      const sum = data.toString('latin1', at, at + checksum.size);
      const twins = probes.get(sum) ?? [];
      if (twins.length <= MAX_TWINS) probes.set(sum, [...twins, address]);
      if (probes.size > MAX_PROBES) return undefined;
    }
  }
  return probes;
}

/** Chunks start at the start of a stripe, in both kinds of address, so only those sectors need a checksum. */
function sightData(forest: Forest, remains: ChunkRemains, runs: Runs): void {
  const { volume } = forest;
  let step = STRIPE_LENGTH;
  let probes = probesOf(forest, step);
  while (!probes) probes = probesOf(forest, (step *= 16));
  const buffer = Buffer.allocUnsafeSlow(WINDOW);
  for (const [devid, { device }] of probes.size > 0 ? volume.members : []) {
    for (const { start, end } of [...remains.takenOn(devid).gaps(RESERVED_DEVICE_START, device.size)].flatMap((gap) => [
      ...windowsOf(gap),
    ])) {
      volume.observer.progress('Looking for data by its checksums', start, device.size, 'bytes');
      readAround(device, buffer.subarray(0, end - start), start);
      for (let offset = alignUp(start, STRIPE_LENGTH); offset + volume.sectorSize <= end; offset += STRIPE_LENGTH) {
        const sector = buffer.subarray(offset - start, offset - start + volume.sectorSize);
        const twins = probes.get(volume.checksum.ofSectors(sector, sector.length).toString('latin1')) ?? [];
        for (const address of twins.length <= MAX_TWINS && sector.some(Boolean) ? twins : [])
          runs.add(
            { devid, offset },
            { start: address - step, end: address + step },
            address,
            kindOfChunk(volume, undefined),
          );
      }
    }
  }
}

/** The longest part of a run whose addresses and places are both free. */
function freePartOf({ devid, shift, start, end }: Run, remains: ChunkRemains): Range | undefined {
  const { chunks, members } = remains.volume;
  const taken = new RangeSet([...chunks].map((chunk) => ({ start: chunk.start, end: chunk.start + chunk.length })));
  for (const range of remains.takenOn(devid).within(start + shift, end + shift))
    taken.add(range.start - shift, range.end - shift);
  const size = alignDown(members.get(devid)?.device.size ?? 0, STRIPE_LENGTH);
  const parts = [...taken.gaps(Math.max(start, RESERVED_DEVICE_START - shift, 0), Math.min(end, size - shift))];
  return parts.sort((left, right) => right.end - right.start - (left.end - left.start)).at(0);
}

function mapRuns(runs: Runs, remains: ChunkRemains): void {
  const all = runs.take();
  for (const run of all) {
    const free = freePartOf(run, remains);
    const group = runs.groupAt(run.start);
    if (!free || (group && unlessDamaged(() => profileOf(group.type))?.striped)) continue;
    // A copy of a file is no mirror, and has few of the chunk's sightings.
    const isMirror = (other: Run): boolean =>
      other.kind === run.kind &&
      other.start < free.end &&
      free.start < other.end &&
      2 * other.sightings >= run.sightings &&
      Math.abs(other.shift - run.shift) >= (other.devid === run.devid ? free.end - free.start : 0);
    const mirrors = [run, ...all.filter((other) => other !== run && isMirror(other))];
    const kind = group ? group.type & GROUP_KIND_MASK : run.kind;
    for (let count = mirrors.length; count > 0; count--) {
      const stripes = mirrors.slice(0, count).map(({ devid, shift }) => {
        return { devid, offset: free.start + shift, deviceUuid: remains.deviceItem(devid)?.uuid ?? NULL_UUID };
      });
      const devices = new Set(stripes.map(({ devid }) => devid)).size;
      const profile = PROFILES.find(
        ({ striped, copies, minDevices }) => !striped && copies === count && minDevices === devices,
      );
      const { start, end } = free;
      if (profile && remains.map({ start, length: end - start, type: kind | profile.flag, profile, stripes })) break;
    }
  }
}

/** `forest` has what is left of the block groups and of the trees about data. Only stripe extents show a striped chunk. */
export function mapByContents(forest: Forest, index: BlockIndex, remains: ChunkRemains): void {
  mapByStripes(forest, unmappedGroups(forest), remains);
  const runs = new Runs(unmappedGroups(forest));
  sightBlocks(forest.volume, index, runs);
  mapRuns(runs, remains);
  sightData(forest, remains, runs);
  mapRuns(runs, remains);
}
