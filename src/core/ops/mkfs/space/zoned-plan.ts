import type { Environment } from '../../../base/environment.js';
import { invariant, isOutOfRoom } from '../../../base/errors.js';
import type { Range } from '../../../base/ranges.js';
import type { Zones } from '../../../device/zoned/zones.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { isKeptForSuperblocks } from '../../../alloc/zoned/free-zones.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { Volume } from '../../../volume/volume.js';
import { blankTransaction } from '../trees/blank.js';
import { type ContentSize, metadataReserve } from './reserves.js';
import type { Settings } from '../options/settings.js';
import type { SpacePlan } from './space-plan.js';

/** Each chunk is one zone. One of each kind is enough to start with, since the allocator keeps room for the trees. */
export class ZonedPlan implements SpacePlan {
  readonly transaction: Transaction;
  private dataBytes = 0;
  /** What found no room. */
  private excess = 0;

  constructor(
    readonly volume: Volume,
    private readonly zones: Zones,
    private readonly settings: Settings,
    environment: Environment,
  ) {
    const identity = { chunkTreeUuid: environment.newUuid(), time: environment.now() };
    this.transaction = blankTransaction(volume, settings, identity, []);
    const { data, metadata } = settings;
    for (const type of [
      GroupFlag.SYSTEM | metadata.flag,
      GroupFlag.METADATA | metadata.flag,
      GroupFlag.DATA | data.flag,
    ])
      invariant(this.transaction.allocator.addChunk(type, zones.zoneSize), 'there is a zone for each kind of chunk');
  }

  writeData(bytes: Uint8Array, minimum: number): Range {
    const range = this.excess === 0 ? this.tryWrite(bytes, minimum) : undefined;
    if (!range) {
      const start = this.volume.chunks.end + this.excess;
      this.excess += bytes.length;
      return { start, end: start + bytes.length };
    }
    this.dataBytes += range.end - range.start;
    return range;
  }

  finish(content: ContentSize): number[] {
    const { volume, settings, zones } = this;
    const { capacity, length } = zones.at((zones.count - 1) * zones.zoneSize);
    const zonesFor = (bytes: number): number => Math.max(Math.ceil(bytes / capacity), 1);
    const dataZones = zonesFor(this.dataBytes + this.excess + settings.free);
    // Data gets a second zone only while a second metadata group can be had.
    const leastMetadataZones = Math.min(zonesFor(this.dataBytes + this.excess), 2);
    const metadataZones = Math.max(zonesFor(metadataReserve(settings, content, dataZones)), leastMetadataZones);
    // The chunk tree has a zone of its own.
    const treeZones = (1 + metadataZones) * settings.metadata.copies;
    let size = 0;
    for (let left = Math.ceil((dataZones + treeZones) / volume.members.size); left > 0; size += length)
      if (!isKeptForSuperblocks(size, length)) left--;
    return Array.from(volume.members.values(), ({ superblock }) =>
      this.excess > 0
        ? Math.max(size, superblock.device.totalBytes + Math.ceil(this.excess / capacity) * length)
        : size,
    );
  }

  private tryWrite(bytes: Uint8Array, minimum: number): Range | undefined {
    try {
      return this.transaction.writeData(bytes, { minimum, withChecksums: false });
    } catch (error) {
      if (isOutOfRoom(error)) return undefined;
      throw error;
    }
  }
}
