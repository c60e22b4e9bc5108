// QEMU's disk format, versions 2 and 3. Its numbers are big-endian.
import { byteString, display } from '../../base/byte-string.js';
import { closingOnError } from '../../base/closing.js';
import { BtrkitError, DamageError, UsageError } from '../../base/errors.js';
import { alignUp, MIB, type Physical } from '../../base/numbers.js';
import type { Observer } from '../../base/observer.js';
import type { Remedy } from '../../base/remedy.js';
import { zstd } from '../../format/codecs/compression.js';
import { inflate } from '../../format/codecs/inflate.js';
import { type Device, peekBytes, readBytes, requireWithin } from '../device.js';
import { FileDevice } from '../files/file-device.js';
import { type Container, ReadOnlyDevice } from './read-only-device.js';
import { Recent } from './recent.js';
import { hasMagic, QCOW2_MAGIC } from './signatures.js';

const Header = {
  VERSION: 4,
  BACKING_NAME: 8,
  BACKING_NAME_SIZE: 16,
  CLUSTER_BITS: 20,
  SIZE: 24,
  ENCRYPTION: 32,
  L1_COUNT: 36,
  L1_TABLE: 40,
  V2_END: 72,
  INCOMPATIBLE: 72,
  LENGTH: 100,
  COMPRESSION: 104,
  END: 112,
} as const;
const Feature = { DIRTY: 1n, CORRUPT: 2n, EXTERNAL_DATA: 4n, COMPRESSION: 8n, SUBCLUSTERS: 16n } as const;
const BACKING_FORMAT_EXTENSION = 0xe2792aca;
const MIN_CLUSTER_BITS = 9;
const MIN_CLUSTER_BITS_WITH_SUBCLUSTERS = 14;
const MAX_CLUSTER_BITS = 21;
const MAX_BACKING_NAME = 1023;
const SUBCLUSTERS = 32;
const OFFSET_MASK = 0x00fffffffffffe00n;
const COMPRESSED = 1n << 62n;
const READS_AS_ZEROS = 1n;
const QCOW2_ZSTD = 1;
/** The formats of a backing file that can be read. Old versions of QEMU named a raw one by its kind of file. */
const BACKING_FORMATS = ['qcow2', 'raw', 'file', 'host_device'];
const CACHE_BYTES = 8 * MIB;

/** With `isRaw`, the disk says that its backing file is a raw image, whatever that seems to be. */
export type BackingOpener = (name: string, isRaw: boolean) => Device;

export class Qcow2Device extends ReadOnlyDevice {
  readonly size: number;
  /** QEMU has found its tables inconsistent. */
  readonly isMarkedCorrupt: boolean;
  private readonly clusterBits: number;
  private readonly clusterSize: number;
  private readonly hasSubclusters: boolean;
  private readonly hasZeroClusters: boolean;
  private readonly isZstd: boolean;
  private readonly l1: { readonly offset: number; readonly count: number };
  private readonly backing: Device | undefined;
  private readonly tables: Recent<Buffer | null>;
  private readonly clusters: Recent<Buffer>;

  constructor(file: Device, openBacking: BackingOpener) {
    super(file);
    const header = readBytes(file, 0, Header.END);
    const version = header.readUInt32BE(Header.VERSION);
    if (version !== 2 && version !== 3) throw this.unsupported(`has version ${version}`);
    const features = version === 3 ? header.readBigUInt64BE(Header.INCOMPATIBLE) : 0n;
    const headerSize = version === 3 ? header.readUInt32BE(Header.LENGTH) : Header.V2_END;
    const compression = headerSize > Header.COMPRESSION ? header[Header.COMPRESSION] : 0;
    if (header.readUInt32BE(Header.ENCRYPTION) !== 0) throw this.unsupported('is encrypted');
    if (features & Feature.EXTERNAL_DATA) throw this.unsupported('keeps its data in another file');
    if (features >= 2n * Feature.SUBCLUSTERS || compression > QCOW2_ZSTD)
      throw this.unsupported('has an unknown feature');
    if (((features & Feature.COMPRESSION) === 0n) !== (compression === 0))
      throw this.damaged('whose header contradicts itself on compression');
    this.hasSubclusters = (features & Feature.SUBCLUSTERS) !== 0n;
    this.hasZeroClusters = version === 3 && !this.hasSubclusters;
    this.size = Number(header.readBigUInt64BE(Header.SIZE));
    this.clusterBits = header.readUInt32BE(Header.CLUSTER_BITS);
    const minBits = this.hasSubclusters ? MIN_CLUSTER_BITS_WITH_SUBCLUSTERS : MIN_CLUSTER_BITS;
    if (this.clusterBits < minBits || this.clusterBits > MAX_CLUSTER_BITS || !Number.isSafeInteger(this.size))
      throw this.damaged('with an impossible size or cluster size');
    this.clusterSize = 2 ** this.clusterBits;
    this.isMarkedCorrupt = (features & Feature.CORRUPT) !== 0n;
    this.isZstd = compression === QCOW2_ZSTD;
    this.l1 = { offset: Number(header.readBigUInt64BE(Header.L1_TABLE)), count: header.readUInt32BE(Header.L1_COUNT) };
    this.tables = new Recent(CACHE_BYTES / this.clusterSize);
    this.clusters = new Recent(CACHE_BYTES / this.clusterSize);
    const nameAt = Number(header.readBigUInt64BE(Header.BACKING_NAME));
    const nameSize = Math.min(header.readUInt32BE(Header.BACKING_NAME_SIZE), MAX_BACKING_NAME);
    if (nameAt === 0 || nameSize === 0) return;
    const format = this.backingFormat(headerSize) ?? 'qcow2';
    if (!BACKING_FORMATS.includes(format)) throw this.unsupported(`has a backing file of the format "${format}"`);
    this.backing = openBacking(display(byteString(readBytes(file, nameAt, nameSize))), format !== 'qcow2');
  }

  read(into: Uint8Array, offset: Physical): void {
    requireWithin(this, offset + into.length);
    const unit = this.hasSubclusters ? this.clusterSize / SUBCLUSTERS : this.clusterSize;
    for (let done = 0; done < into.length;) {
      const part = into.subarray(done, done + unit - ((offset + done) % unit));
      this.readUnit(part, offset + done, unit);
      done += part.length;
    }
  }

  override close(): void {
    this.backing?.close();
    super.close();
  }

  private readUnit(into: Uint8Array, offset: Physical, unit: number): void {
    const entrySize = this.hasSubclusters ? 16 : 8;
    const perTable = this.clusterSize / entrySize;
    const cluster = Math.floor(offset / this.clusterSize);
    const inCluster = offset % this.clusterSize;
    const table = this.table(Math.floor(cluster / perTable));
    if (!table) return this.readBacking(into, offset);
    const at = (cluster % perTable) * entrySize;
    const entry = table.readBigUInt64BE(at);
    if (entry & COMPRESSED) {
      const bytes = this.clusters.get(cluster, () => this.inflateCluster(entry));
      return into.set(bytes.subarray(inCluster, inCluster + into.length));
    }
    const place = Number(entry & OFFSET_MASK);
    const hasBit = (bitmapAt: number): boolean =>
      ((table.readUInt32BE(bitmapAt) >>> Math.floor(inCluster / unit)) & 1) === 1;
    const hasZeroMark = (entry & READS_AS_ZEROS) !== 0n;
    const isZero = this.hasSubclusters ? hasBit(at + 8) : hasZeroMark;
    const isStored = this.hasSubclusters ? hasBit(at + 12) : place !== 0 && !isZero;
    if ((hasZeroMark && !this.hasZeroClusters) || (isStored && (isZero || place === 0)))
      throw this.damaged(`with an impossible entry for the offset ${offset}`);
    if (isStored) this.file.read(into, this.aligned(place) + inCluster);
    else if (isZero) into.fill(0);
    else this.readBacking(into, offset);
  }

  private table(index: number): Buffer | null {
    if (index >= this.l1.count) throw this.damaged('whose first table is too short');
    return this.tables.get(index, () => {
      const entry = readBytes(this.file, this.aligned(this.l1.offset) + index * 8, 8).readBigUInt64BE();
      const place = Number(entry & OFFSET_MASK);
      return place === 0 ? null : readBytes(this.file, this.aligned(place), this.clusterSize);
    });
  }

  private aligned(place: number): Physical {
    if (place % this.clusterSize === 0) return place;
    throw this.damaged(`with a cluster at ${place}, which is not aligned`);
  }

  private inflateCluster(entry: bigint): Buffer {
    const offsetBits = 62 - (this.clusterBits - 8);
    const place = Number(BigInt.asUintN(offsetBits, entry));
    const sectors = Number(BigInt.asUintN(62, entry) >> BigInt(offsetBits)) + 1;
    requireWithin(this.file, place + 1);
    // The file may end inside the last sector.
    const stored = readBytes(this.file, place, Math.min(sectors * 512 - (place % 512), this.file.size - place));
    return this.inflated(place, () => {
      const { clusterSize } = this;
      const bytes = this.isZstd ? Buffer.allocUnsafe(clusterSize) : inflate(stored, clusterSize, { isRaw: true });
      const length = this.isZstd ? zstd.decompress(stored, bytes, clusterSize) : bytes.length;
      if (length < clusterSize) throw new DamageError('it is shorter than a cluster');
      return bytes;
    });
  }

  private readBacking(into: Uint8Array, offset: Physical): void {
    const part = into.subarray(0, Math.max((this.backing?.size ?? 0) - offset, 0));
    if (part.length > 0) this.backing?.read(part, offset);
    into.fill(0, part.length);
  }

  private backingFormat(extensionsAt: number): string | undefined {
    const bytes = peekBytes(this.file, 0, this.clusterSize);
    for (let at = extensionsAt; at + 8 <= bytes.length && bytes.readUInt32BE(at) !== 0;) {
      const length = bytes.readUInt32BE(at + 4);
      if (bytes.readUInt32BE(at) === BACKING_FORMAT_EXTENSION)
        return display(byteString(bytes.subarray(at + 8, at + 8 + Math.min(length, MAX_BACKING_NAME))));
      at += 8 + alignUp(length, 8);
    }
    return undefined;
  }

  private damaged(how: string): DamageError {
    return new DamageError(`${this.name} is a qcow2 disk ${how}`);
  }

  private unsupported(what: string): BtrkitError {
    return new BtrkitError(
      'ERR_UNSUPPORTED',
      `${this.name} is a qcow2 disk that ${what}`,
      'Convert it first with `qemu-img convert -O raw`.',
    );
  }
}

/** The name in a disk is never followed: it could lead to any file. */
function openQcow2(file: Device, backing: string[], observer: Observer): Device {
  const disk = new Qcow2Device(file, (name, isRaw) => {
    const path = backing.shift();
    if (path === undefined) {
      const hint: Remedy = { remedy: 'name-backing' };
      throw new UsageError(`${file.name} is a qcow2 disk that needs its backing file, "${name}"`, hint);
    }
    const base = FileDevice.open(path);
    return closingOnError([base], () => (!isRaw && QCOW2.probe(base) ? openQcow2(base, backing, observer) : base));
  });
  if (disk.isMarkedCorrupt) observer.warn(`QEMU has marked ${file.name} as corrupt`);
  return disk;
}

export const QCOW2: Container = {
  name: 'a qcow2 disk',
  toRaw: 'qemu-img convert -O raw',
  probe: (file) => hasMagic(file, 0, QCOW2_MAGIC),
  open: openQcow2,
};
