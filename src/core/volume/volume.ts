import type { Uuid } from '../base/environment.js';
import { BtrkitError, DamageError, orDamage } from '../base/errors.js';
import { alignDown, type Logical } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { RangeSet } from '../base/ranges.js';
import { type Device, requireWithin } from '../device/device.js';
import { type Chunk, STRIPE_LENGTH } from '../format/chunk-items.js';
import { type Checksum, checksumOfType } from '../format/codecs/checksum.js';
import { hasFeature, Incompat } from '../format/features.js';
import { metadataUuidOf, type Superblock } from '../format/superblock.js';
import { ChunkMap } from './chunk-map.js';
import { acrossRow, columnOf, homePieces, parityRow, type PhysicalAddress, type Piece, rowLength } from './layout.js';
import { missingAt } from './missing.js';
import { computeParity, rebuildColumn } from './parity.js';
import { Recovery } from './recovery.js';
import { WriteBuffer } from './write-buffer.js';

/** One device of a file system. */
export interface Member {
  readonly device: Device;
  /** The one that the device had when it was opened. */
  readonly superblock: Superblock;
  /** It belongs to the read-only file system that this one sprouted from. */
  readonly isSeed: boolean;
  /** It missed the last commits, so any other source of the same bytes is better. Its superblocks are not written. */
  isStale: boolean;
}

/** The devices of a file system as one space of logical addresses. */
export class Volume {
  readonly chunks = new ChunkMap();
  readonly recovery = new Recovery();
  readonly checksum: Checksum;
  readonly sectorSize: number;
  readonly nodeSize: number;
  /** What a tree block may carry as its fsid: ours, or that of a seed. */
  readonly metadataUuids: readonly Uuid[];
  /** The tree blocks of all devices, if this is a btrfs-image dump. Then there is no file data, inline or other. */
  readonly metadump: Device | undefined;
  /** Lets the allocator of a zoned file system make room for another active zone. */
  beforeWrite: ((chunk: Chunk) => void) | undefined;
  private readonly buffer = new WriteBuffer((chunk, address, data) => this.writeThrough(chunk, address, data));
  private failedWrite: unknown;

  constructor(
    /** That of the last commit. */
    public superblock: Superblock,
    /** By device id. A missing device has no entry. */
    readonly members: ReadonlyMap<number, Member>,
    readonly observer: Observer,
  ) {
    this.checksum = checksumOfType(superblock.checksumType);
    this.sectorSize = superblock.sectorSize;
    this.nodeSize = superblock.nodeSize;
    this.metadump = [...members.values()].find(({ device }) => device.metadump)?.device.metadump;
    this.metadataUuids = [
      ...new Set([superblock, ...[...members.values()].map((member) => member.superblock)].map(metadataUuidOf)),
    ];
  }

  /** Tests an incompat feature. */
  has(feature: number): boolean {
    return hasFeature(this.superblock.incompat, feature);
  }

  /** In how many ways an address can be read: its mirrors, or the data itself and each way to rebuild it from parity. */
  copyCount(address: Logical): number {
    const { profile, stripes } = this.chunks.at(address);
    return profile.parity === 2 ? stripes.length : profile.copies + profile.parity;
  }

  /** Whether the devices that are there could not give an address even if they were sound. */
  isOnMissingDevice(address: Logical): boolean {
    const { chunk, places = [] } = this.chunks.locate(address) ?? {};
    if (!chunk || this.metadump) return false;
    const isMissing = ({ devid }: PhysicalAddress): boolean => !this.members.has(devid);
    return places.every(isMissing) && chunk.stripes.filter(isMissing).length > chunk.profile.parity;
  }

  /** Whether a piece may be elsewhere: Linux appends to zones, so that only a stripe extent says where data went. */
  isGuessed({ isUnmapped = false }: Piece): boolean {
    return isUnmapped && this.has(Incompat.ZONED);
  }

  /** The parts of a range that `isGuessed`. */
  guessedIn(start: Logical, end: Logical): RangeSet {
    return this.has(Incompat.ZONED) ? this.chunks.unmapped(start, end) : new RangeSet();
  }

  readonly isStale = ({ devid }: PhysicalAddress): boolean => this.members.get(devid)?.isStale ?? false;

  reportDamage(message: string): void {
    if (this.observer.damage) this.observer.damage(message);
    else this.observer.warn(message);
  }

  /** Reads whole sectors in one of the `copyCount` ways, unverified. */
  readCopy(address: Logical, into: Uint8Array, copy: number, trustStale = true): void {
    if (this.metadump) return this.metadump.read(into, Number(address));
    for (const { chunk, address: at, length, places } of this.chunks.pieces(address, into.length)) {
      const part = into.subarray(at - address, at - address + length);
      this.buffer.drainRange(chunk, at, length);
      if (copy > 0 && chunk.profile.parity > 0) part.set(this.rebuild(chunk, at, length, copy, trustStale));
      else this.readPlace(places[copy % places.length], part, trustStale);
    }
  }

  /** Where the parity of bytes within one stripe is, if they have any: P, then Q. */
  parityPlaces(address: Logical): PhysicalAddress[] {
    const chunk = this.chunks.at(address);
    return chunk.profile.parity > 0 ? parityRow(chunk, address).slice(-chunk.profile.parity) : [];
  }

  /** What the `parityPlaces` should hold, by the data that `read` gives. */
  expectedParity(address: Logical, length: number, read: (address: Logical, into: Buffer) => void): Buffer[] {
    const chunk = this.chunks.at(address);
    const columns = acrossRow(chunk, address).map((at) => {
      const bytes = Buffer.allocUnsafeSlow(length);
      read(at, bytes);
      return bytes;
    });
    return computeParity(columns, length, chunk.profile.parity);
  }

  /**
   * Tries each copy, stale devices last, until `faultOf` finds nothing wrong with what is in `into`.
   * Returns nothing if one was good, else what was wrong with each.
   */
  readFirstGood(address: Logical, into: Uint8Array, faultOf: () => string | undefined): string[] | undefined {
    const faults: string[] = [];
    const hasStale = [...this.members.values()].some((member) => member.isStale);
    for (const trustStale of hasStale ? [false, true] : [true]) {
      for (let copy = 0; copy < this.copyCount(address); copy++) {
        const fault = orDamage(() => this.readCopy(address, into, copy, trustStale))?.message ?? faultOf();
        if (fault === undefined) return undefined;
        faults[copy] = fault;
      }
    }
    return faults;
  }

  readPlace({ devid, offset }: PhysicalAddress, into: Uint8Array, trustStale = true): void {
    if (this.metadump) return this.metadump.read(into, this.addressOf({ devid, offset }));
    const member = this.members.get(devid);
    if (!member) throw new DamageError(`device ${devid} is missing`);
    if (member.isStale && !trustStale) throw new DamageError(`device ${devid} is stale`);
    this.observer.pulse?.();
    member.device.read(into, offset);
  }

  /** Writes whole sectors of one chunk to all their copies. In RAID5 and RAID6, their rows must hold no live data. */
  write(address: Logical, data: Uint8Array): void {
    if (this.metadump) return this.metadump.write(data, Number(address));
    this.guarded(() => {
      const chunk = this.chunks.at(address);
      this.beforeWrite?.(chunk);
      this.buffer.write(chunk, address, data);
    });
  }

  /** Hands all that was written to the devices, without a flush. */
  drain(): void {
    this.guarded(() => this.buffer.drain());
  }

  writePlace({ devid, offset }: PhysicalAddress, data: Uint8Array): void {
    if (this.metadump) return this.metadump.write(data, this.addressOf({ devid, offset }));
    const member = this.members.get(devid);
    if (!member || member.isSeed) throw new BtrkitError('EROFS', `device ${devid} is ${member ? 'a seed' : 'missing'}`);
    this.observer.pulse?.();
    // A chunk may lie about where its stripes are, and an image file would grow to meet it.
    requireWithin(member.device, offset + data.length);
    this.guarded(() => member.device.write(data, offset));
  }

  /** Writes in place, and only if the bytes there differ. */
  correctPlace(place: PhysicalAddress, good: Buffer): void {
    const stored = Buffer.alloc(good.length);
    if (orDamage(() => this.readPlace(place, stored)) || !stored.equals(good)) this.writePlace(place, good);
  }

  /** Every commit flushes before its superblocks, and this throws ever after a write or a flush has failed. */
  flush(): void {
    this.guarded(() => {
      this.buffer.drain();
      for (const { device, isSeed } of this.members.values()) if (!isSeed) device.flush();
    });
  }

  close(): void {
    for (const { device } of this.members.values()) device.close();
  }

  private addressOf(place: PhysicalAddress): number {
    const found = this.chunks.holderOf(place);
    if (found?.address !== undefined && !found.isParity) return found.address;
    throw new DamageError('it is not in this metadata dump');
  }

  private guarded(write: () => void): void {
    if (this.failedWrite) throw this.failedWrite;
    try {
      write();
    } catch (error) {
      throw (this.failedWrite = error);
    }
  }

  /** Copy 1 trusts all other columns. Each later one, in RAID6, distrusts one of them too. */
  private rebuild(chunk: Chunk, address: Logical, length: number, copy: number, trustStale: boolean): Buffer {
    const wanted = columnOf(chunk, address);
    const distrusted = copy < 2 ? wanted : copy - 2 + (copy - 2 >= wanted ? 1 : 0);
    const columns = parityRow(chunk, address).map((place, column) => {
      if (column === wanted || column === distrusted) return undefined;
      const bytes = Buffer.allocUnsafeSlow(length);
      return orDamage(() => this.readPlace(place, bytes, trustStale)) ? undefined : bytes;
    });
    return rebuildColumn(columns, chunk.profile.parity, wanted, length);
  }

  private writeThrough(chunk: Chunk, address: Logical, data: Uint8Array): void {
    if (chunk.profile.parity > 0) return this.writeRows(chunk, address, data);
    for (const { address: at, length, places } of homePieces(chunk, address, address + data.length))
      for (const place of places) this.writePlace(place, data.subarray(at - address, at - address + length));
  }

  /** What is missing of it holds nothing, and is given zeros, so that the parity has something to be of. */
  private readUnusedColumn(place: PhysicalAddress, column: Uint8Array): void {
    for (const { start, end } of missingAt(this, place, column.length))
      this.writePlace({ ...place, offset: place.offset + start }, Buffer.alloc(end - start));
    this.readPlace(place, column);
  }

  private writeRows(chunk: Chunk, address: Logical, data: Uint8Array): void {
    const size = rowLength(chunk);
    const end = address + data.length;
    for (let start = chunk.start + alignDown(address - chunk.start, size); start < end; start += size) {
      const places = parityRow(chunk, start);
      const part = data.subarray(Math.max(start - address, 0), start + size - address);
      const row = part.length === size ? part : Buffer.allocUnsafeSlow(size);
      const columns = places
        .slice(chunk.profile.parity)
        .map((_, index) => row.subarray(index * STRIPE_LENGTH, (index + 1) * STRIPE_LENGTH));
      if (row !== part) {
        columns.forEach((column, index) => this.readUnusedColumn(places[index], column));
        row.set(part, Math.max(address - start, 0));
      }
      [...columns, ...computeParity(columns, STRIPE_LENGTH, chunk.profile.parity)].forEach((column, index) => {
        const isUntouchedData =
          index < columns.length &&
          (start + (index + 1) * STRIPE_LENGTH <= address || start + index * STRIPE_LENGTH >= end);
        if (!isUntouchedData) this.writePlace(places[index], column);
      });
    }
  }
}
