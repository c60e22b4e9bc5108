// Records what a command overwrites. Writes wait in memory until their old bytes are safe in the undo file.
import { fchmodSync } from 'node:fs';
import { closingOnError } from '../../../base/closing.js';
import { NULL_UUID } from '../../../base/environment.js';
import { BtrkitError } from '../../../base/errors.js';
import { alignDown, alignUp, MIB, type Physical } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { hasSuperblockMagic, SUPERBLOCK_SIZE } from '../../../format/superblock.js';
import { type Device, peekBytes } from '../../device.js';
import { FileDevice } from '../../files/file-device.js';
import { flushFolderOf } from '../../files/open-file.js';
import { peekSuperblock } from '../../containers/signatures.js';
import { SliceDevice } from '../../containers/slice-device.js';
import { isZonedDrive } from '../../zoned/drive.js';
import { readReportBytes } from '../../zoned/report-file.js';
import { WrappedDevice } from '../wrapped-device.js';
import { contentsOf, encodeCrc, encodeDisk, encodeOverwrite, MAX_READ, MAX_WRITE, SECTOR } from './payloads.js';
import { RecordKind, recordsNoChange, type UndoRecord, UndoWriter } from './undo-file.js';

const BATCH_BYTES = 16 * MIB;
const NOTHING = Buffer.alloc(0);

/** Never replaces a file, unless that is the undo file of a command that changed nothing. */
function createUndoFile(path: string): Device {
  const file = FileDevice.open(path, { writable: true, create: true });
  return closingOnError([file], () => {
    if (!file.resize || (file.size > 0 && !recordsNoChange(file)))
      throw new BtrkitError('EEXIST', `the undo file ${path} exists`, 'Name a new file.');
    file.resize(0);
    // It will hold parts of the file system, which may be anybody's.
    if (file.file.stats.uid === process.getuid?.()) fchmodSync(file.file.fd, 0o600);
    flushFolderOf(path);
    return file;
  });
}

/** One undo file for all disks of a command. It is closed with the last of them. */
export class UndoRecorder {
  private readonly disks: UndoDevice[] = [];
  private writer: UndoWriter | undefined;
  private waitingBytes = 0;
  /** After a failed write, those that wait are never made: a superblock may be among them. */
  private failure: unknown;
  private readonly open = new Set<UndoDevice>();

  /** `file` is the path of a new file, or an empty device. */
  constructor(private readonly file: string | Device) {}

  /** `disk` is all of a file or drive, named by its path. Nothing is recorded, or may be written, before `begin`. */
  wrap(disk: Device): Device {
    refuseZonedDrive(disk);
    const device = new UndoDevice(this, this.disks.length, disk);
    this.disks.push(device);
    this.open.add(device);
    return device;
  }

  /** `devices` are the btrfs devices: one for each wrapped disk, in the same order. */
  begin(devices: readonly Device[]): void {
    const introductions = this.disks.map((disk, index) => disk.introduction(devices[index]));
    this.writer = new UndoWriter(typeof this.file === 'string' ? createUndoFile(this.file) : this.file);
    for (const record of introductions) this.add(record);
    for (const device of devices) watchSuperblocks(device);
    this.commit();
  }

  add(record: UndoRecord, heldBytes = 0): void {
    this.waitingBytes += (this.writer?.add(record) ?? 0) + heldBytes;
    if (this.waitingBytes >= BATCH_BYTES) this.commit();
  }

  /** Makes the records safe, and then lets the writes go that waited for that. */
  commit(): void {
    if (this.failure) throw this.failure;
    try {
      this.writer?.commit();
      this.waitingBytes = 0;
      for (const disk of this.disks) disk.release();
    } catch (error) {
      throw (this.failure = error);
    }
  }

  noteClosed(disk: UndoDevice): void {
    if (this.open.delete(disk) && this.open.size === 0) this.writer?.file.close();
  }
}

/** Reads the places that any later commit must change. */
function watchSuperblocks(device: Device): void {
  const { zones } = device;
  peekSuperblock(device);
  for (let index = 0; zones && index < Math.min(zones.count, 2); index++) {
    const { start, written } = zones.at(index * zones.zoneSize);
    for (const offset of [start, start + written]) peekBytes(device, offset, SUPERBLOCK_SIZE);
  }
}

class UndoDevice extends WrappedDevice {
  override readonly resize = this.base.resize && ((size: number) => this.recordResize(size));
  private held: { data: Buffer; offset: Physical }[] = [];
  private heldSectors = new RangeSet();
  private isFlushed = true;

  constructor(
    private readonly recorder: UndoRecorder,
    private readonly index: number,
    base: Device,
  ) {
    super(base);
  }

  introduction(device: Device): UndoRecord {
    const superblock = peekSuperblock(device);
    const facts = {
      fsid: superblock?.fsid ?? NULL_UUID,
      deviceUuid: superblock?.device.uuid ?? NULL_UUID,
      path: this.name,
      report: readReportBytes(this.name) ?? NOTHING,
    };
    const offset = device instanceof SliceDevice ? device.start : 0;
    return { kind: RecordKind.DISK, disk: this.index, offset, length: this.size, payload: encodeDisk(facts) };
  }

  /** The blocks that a commit frees are among those that it read, and an undo needs them as they were. */
  read(into: Uint8Array, offset: Physical): void {
    if (this.heldSectors.overlaps(offset, offset + into.length)) this.recorder.commit();
    this.base.read(into, offset);
    if (into.length <= MAX_READ) this.record(RecordKind.READ, offset, into.length, encodeCrc(into));
  }

  override write(data: Uint8Array, offset: Physical): void {
    if (offset + data.length > this.size) this.resize?.(offset + data.length);
    for (let done = 0; done < data.length;) {
      const part = Buffer.from(data.subarray(done, done + MAX_WRITE - SECTOR - ((offset + done) % SECTOR)));
      const at = offset + done;
      const overwrite = this.overwrite(part, at);
      this.held.push({ data: part, offset: at });
      this.heldSectors.add(alignDown(at, SECTOR), alignUp(at + part.length, SECTOR));
      if (overwrite) this.recorder.add(overwrite, part.length);
      else if (this.heldSectors.total >= BATCH_BYTES) this.recorder.commit();
      // In a superblock log, the next commit goes behind this one.
      if (hasSuperblockMagic(part)) peekBytes(this, at + part.length, SUPERBLOCK_SIZE);
      done += part.length;
    }
  }

  /** What a drive reads after a discard is not known, so an undo could not tell it from a later change. */
  override discard(offset: Physical, length: number): boolean {
    if (!this.base.resize || !this.base.discard) return false;
    this.recordZeroing(offset, offset + length);
    return this.base.discard(offset, length);
  }

  override flush(): void {
    if (!this.isFlushed) this.record(RecordKind.FLUSH, 0, 0, readReportBytes(this.name) ?? NOTHING);
    this.isFlushed = true;
    this.recorder.commit();
    this.base.flush();
  }

  /** Writes that were never flushed are dropped, as a power cut may drop them. */
  override close(): void {
    this.recorder.noteClosed(this);
    this.base.close();
  }

  release(): void {
    const { held } = this;
    this.held = [];
    this.heldSectors = new RangeSet();
    for (const { data, offset } of held) this.base.write(data, offset);
  }

  private record(kind: number, offset: Physical, length: number, payload: Buffer): void {
    this.recorder.add({ kind, disk: this.index, offset, length, payload });
  }

  /** Nothing, if the bytes are there already. */
  private overwrite(data: Buffer, offset: Physical): UndoRecord | undefined {
    const start = alignDown(offset, SECTOR);
    const end = alignUp(offset + data.length, SECTOR);
    if (this.heldSectors.overlaps(start, end)) this.recorder.commit();
    const old = contentsOf(this.base, start, end - start);
    const fresh = data.length === old.length ? data : Buffer.from(old);
    if (fresh !== data) fresh.set(data, offset - start);
    if (fresh.equals(old)) return undefined;
    this.isFlushed = false;
    const payload = encodeOverwrite(old, fresh);
    return { kind: RecordKind.WRITE, disk: this.index, offset: start, length: old.length, payload };
  }

  private recordZeroing(start: Physical, end: Physical): void {
    const zeros = Buffer.alloc(MAX_WRITE);
    for (let at = start; at < end; at = alignDown(at, MAX_WRITE) + MAX_WRITE) {
      const overwrite = this.overwrite(zeros.subarray(0, Math.min(end - at, MAX_WRITE - (at % MAX_WRITE))), at);
      if (overwrite) this.recorder.add(overwrite);
    }
    this.recorder.commit();
  }

  private recordResize(size: number): void {
    if (size === this.size) return;
    this.recordZeroing(size, this.size);
    this.record(RecordKind.RESIZE, this.size, size, NOTHING);
    this.isFlushed = false;
    this.recorder.commit();
    this.base.resize?.(size);
  }
}

export function refuseZonedDrive(disk: Device): void {
  if (!(disk instanceof FileDevice && isZonedDrive(disk.name))) return;
  const message = `${disk.name} is a zoned drive, whose writes cannot be taken back`;
  throw new BtrkitError('ERR_UNSUPPORTED', message, { remedy: 'copy-drive' });
}
