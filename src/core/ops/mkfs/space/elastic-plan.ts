import { STRIPE_ALIGNMENT } from '../../../alloc/chunk-geometry.js';
import type { Environment, Time, Uuid } from '../../../base/environment.js';
import { isOutOfRoom, unixError } from '../../../base/errors.js';
import { alignUp, GIB, MIB } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { type Chunk, deviceExtentLength, GroupFlag } from '../../../format/chunk-items.js';
import { RESERVED_DEVICE_START } from '../../../format/superblock.js';
import type { Transaction } from '../../../transaction/transaction.js';
import { lengthAtDepth, superblockRanges } from '../../../volume/layout.js';
import type { Volume } from '../../../volume/volume.js';
import type { Settings } from '../options/settings.js';
import { blankTransaction, setDeviceSizes } from '../blank.js';
import { ElasticDevice } from './elastic-device.js';
import { metadataReserve, systemReserve } from './reserves.js';
import type { ContentSize, SpacePlan } from '../../../transfer/staging/space-plan.js';

const LARGEST_CHUNK = GIB;
const SMALL_CHUNK = 4 * MIB;
const CHUNKS_PER_DEVICE = 16;

/**
 * For ordinary devices. Data comes first, in chunks that are added as it arrives. Then the last of them is cut to
 * what it holds, and the trees, whose size is known by then, get theirs.
 */
export class ElasticPlan implements SpacePlan {
  /** Replaced by `endData`. */
  transaction: Transaction;
  private readonly identity: { chunkTreeUuid: Uuid; time: Time };
  private readonly dataType: number;
  /** Each data chunk takes as much of one device as of any other. */
  private readonly fillsEvenly: boolean;
  private dataEnd = 0;
  private isStretched = false;

  constructor(
    readonly volume: Volume,
    private readonly settings: Settings,
    environment: Environment,
  ) {
    this.identity = { chunkTreeUuid: environment.newUuid(), time: environment.now() };
    this.dataType = GroupFlag.DATA | (settings.features.has('mixed-bg') ? GroupFlag.METADATA : 0) | settings.data.flag;
    this.transaction = blankTransaction(volume, settings, this.identity, []);
    const sizes = Array.from(volume.members.values(), ({ device }) => device.size);
    const areAlike = sizes.every((size) => size === sizes[0]);
    const { striped, copies, minDevices } = settings.data;
    this.fillsEvenly = areAlike && (striped ? sizes.length % copies === 0 : sizes.length === minDevices);
    // So their layout is the same for every size that holds it, and the size that is found to be needed is exact.
    if (areAlike) this.stretch();
    this.addDataChunk();
  }

  writeData(bytes: Uint8Array, minimum: number): Range {
    return this.withRoom(() => this.transaction.writeBareData(bytes, minimum));
  }

  finish(content: ContentSize): number[] {
    const { volume, settings } = this;
    this.endData(settings.free);
    const stripes = [...volume.chunks].reduce((sum, chunk) => sum + chunk.stripes.length, 0);
    this.reserve('system', systemReserve(settings, stripes));
    this.reserve('metadata', metadataReserve(settings, content, stripes));
    return this.neededSizes();
  }

  /** Small ones where a large one could fill one device, and leave no room there for a mirror of the trees. */
  private addDataChunk(): void {
    const share = this.dataEnd / (CHUNKS_PER_DEVICE * this.volume.members.size);
    this.addChunk(
      this.dataType,
      this.fillsEvenly ? LARGEST_CHUNK : Math.min(Math.max(share, SMALL_CHUNK), LARGEST_CHUNK),
    );
  }

  private withRoom(take: () => Range): Range {
    if (this.volume.chunks.end - this.dataEnd < MIB) this.addDataChunk();
    try {
      const range = take();
      this.dataEnd = Math.max(this.dataEnd, range.end);
      return range;
    } catch (error) {
      if (!(isOutOfRoom(error) && this.stretch())) throw error;
      return this.withRoom(take);
    }
  }

  /** Keeps room for `headroom` more bytes of data, and gives up the rest of the last data chunk. */
  private endData(headroom: number): void {
    const { volume, settings } = this;
    for (let left = alignUp(headroom, volume.sectorSize); left > 0;) {
      const { start, end } = this.withRoom(() => this.transaction.allocator.allocateData(left, volume.sectorSize));
      left -= end - start;
    }

    volume.flush();
    const [first, ...others] = volume.chunks;
    const chunks = [first, ...others.filter(({ start }) => start < this.dataEnd)];
    for (const chunk of others) volume.chunks.delete(chunk);
    chunks.push(this.trimmed(chunks.splice(-1)[0]));
    this.transaction = blankTransaction(volume, settings, this.identity, chunks);
    this.useWholeDevices();
  }

  /** Adds chunks that hold at least `bytes` of the chunk tree or of the other trees. */
  private reserve(kind: 'system' | 'metadata', bytes: number): void {
    const { features, metadata } = this.settings;
    const metadataType = features.has('mixed-bg') ? this.dataType : GroupFlag.METADATA | metadata.flag;
    const type = kind === 'system' ? GroupFlag.SYSTEM | metadata.flag : metadataType;
    for (let left = bytes; left > 0;) {
      const chunk = this.addChunk(type, Math.min(left, LARGEST_CHUNK));
      left -= superblockRanges(chunk).reduce((usable, { start, end }) => usable - (end - start), chunk.length);
    }
  }

  /** How far into each device the chunks reach. */
  private neededSizes(): number[] {
    const sizes = Array.from(this.volume.members, () => RESERVED_DEVICE_START + STRIPE_ALIGNMENT);
    for (const chunk of this.volume.chunks) {
      for (const { devid, offset } of chunk.stripes)
        sizes[devid - 1] = Math.max(sizes[devid - 1], offset + deviceExtentLength(chunk));
    }
    return sizes;
  }

  private useWholeDevices(): void {
    const sizes = Array.from(this.volume.members.values(), ({ device }) => device.size);
    setDeviceSizes(this.transaction, sizes);
  }

  private addChunk(type: number, size: number): Chunk {
    const chunk = this.transaction.allocator.addChunk(type, size);
    if (chunk) return chunk;
    if (this.stretch()) return this.addChunk(type, size);
    throw unixError('ENOSPC', 'laying out the file system', 'Give it a larger size.');
  }

  /** Goes on beyond the ends of the devices, to learn how large they would have to be. Says whether it can. */
  private stretch(): boolean {
    const devices = Array.from(this.volume.members.values(), ({ device }) => device);
    if (this.isStretched || !devices.every((device) => device instanceof ElasticDevice)) return false;
    for (const device of devices) device.stretch();
    this.useWholeDevices();
    return (this.isStretched = true);
  }

  private trimmed(chunk: Chunk): Chunk {
    const step = lengthAtDepth(chunk, STRIPE_ALIGNMENT);
    const filled = Math.max(this.dataEnd - chunk.start, 0);
    const length = alignUp(Math.max(filled, 1), step);
    const [first, second] = chunk.stripes;
    const member = this.volume.members.get(first.devid);
    const leavesGap = chunk.profile.flag === GroupFlag.DUP && second.offset === first.offset + chunk.length;
    if (!member || !leavesGap || length === chunk.length) return { ...chunk, length };
    // The second copy moves up to the first.
    const { device } = member;
    device.discard?.(second.offset, chunk.length);
    const buffer = Buffer.allocUnsafe(MIB);
    for (let at = 0; at < filled; at += MIB) {
      device.read(buffer, first.offset + at);
      if (buffer.some(Boolean)) device.write(buffer, first.offset + length + at);
    }
    return { ...chunk, length, stripes: [first, { ...second, offset: first.offset + length }] };
  }
}
