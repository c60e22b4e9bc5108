import { isKeptForSuperblocks } from '../../../alloc/zoned/free-zones.js';
import type { Environment } from '../../../base/environment.js';
import { invariant, isOutOfRoom } from '../../../base/errors.js';
import { alignDown } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import type { Zones } from '../../../device/zoned/zones.js';
import { dataStripeCount, GroupFlag, type Profile } from '../../../format/chunk-items.js';
import type { Transaction } from '../../../transaction/transaction.js';
import type { Volume } from '../../../volume/volume.js';
import type { Settings } from '../options/settings.js';
import { blankTransaction } from '../blank.js';
import { metadataReserve } from './reserves.js';
import type { ContentSize, SpacePlan } from '../../../transfer/staging/space-plan.js';
import { zonesPerDevice } from './zoned.js';

/** Each stripe is one zone. One of each kind is enough to start with, since the allocator keeps room for the trees. */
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
    const { data, metadata } = settings;
    const devices = volume.members.size;
    const widthOf = ({ striped, copies }: Profile): number => (striped ? alignDown(devices, copies) : copies);
    const groupsFor = (bytes: number, profile: Profile): number =>
      Math.max(Math.ceil(bytes / (capacity * dataStripeCount(profile, widthOf(profile)))), 1);
    const dataZones = groupsFor(this.dataBytes + this.excess + settings.free, data) * widthOf(data);
    // Data gets a second group only while a second metadata group can be had.
    const leastMetadataGroups = Math.min(groupsFor(this.dataBytes + this.excess, data), 2);
    const metadataGroups = Math.max(
      groupsFor(metadataReserve(settings, content, dataZones), metadata),
      leastMetadataGroups,
    );
    // The chunk tree has a group of its own.
    const treeZones = (1 + metadataGroups) * widthOf(metadata);
    let size = 0;
    for (let left = Math.ceil((dataZones + treeZones) / devices); left > 0; size += length)
      if (!isKeptForSuperblocks(size, length)) left--;
    return Array.from(volume.members.values(), ({ superblock }) =>
      this.excess > 0
        ? Math.max(size, superblock.device.totalBytes + groupsFor(this.excess, data) * zonesPerDevice(data) * length)
        : size,
    );
  }

  private tryWrite(bytes: Uint8Array, minimum: number): Range | undefined {
    try {
      return this.transaction.writeBareData(bytes, minimum);
    } catch (error) {
      if (isOutOfRoom(error)) return undefined;
      throw error;
    }
  }
}
