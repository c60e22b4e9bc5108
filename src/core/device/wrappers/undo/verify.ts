// Whether disks are in a state through which the recorded command, or an undo of it, passes.
import { byteString, display } from '../../../base/byte-string.js';
import { NULL_UUID } from '../../../base/environment.js';
import { BtrkitError, UsageError } from '../../../base/errors.js';
import type { Physical } from '../../../base/numbers.js';
import type { Observer } from '../../../base/observer.js';
import { RangeSet } from '../../../base/ranges.js';
import { plural } from '../../../base/sizes.js';
import type { Superblock } from '../../../format/superblock.js';
import type { Device } from '../../device.js';
import { peekSuperblock } from '../../containers/signatures.js';
import { SliceDevice } from '../../containers/slice-device.js';
import {
  contentsOf,
  decodeDisk,
  decodeOverwrite,
  type DiskFacts,
  encodeCrc,
  MAX_READ,
  type Overwrite,
  SECTOR,
  sectorOf,
} from './payloads.js';
import { RecordKind, type UndoReader, type UndoRecord } from './undo-file.js';

export interface RecordedDisk extends DiskFacts {
  /** Where in the disk the file system starts. */
  readonly start: Physical;
  readonly size: number;
}

export interface UndoPlan {
  /** In the order of the undo file, each with the device that it is now. */
  readonly disks: readonly (RecordedDisk & { readonly device: Device })[];
  /** The positions of the records that an undo acts on. */
  readonly steps: readonly number[];
}

export function overwriteOf(undo: UndoReader, { payload, offset, length }: UndoRecord): Overwrite {
  const overwrite = offset % SECTOR === 0 ? decodeOverwrite(payload, length) : undefined;
  if (!overwrite) throw undo.damage(`the record of the write at ${offset} is malformed`);
  return overwrite;
}

function recordedDisks(undo: UndoReader): RecordedDisk[] {
  const disks: RecordedDisk[] = [];
  for (const [{ kind, offset, length, payload }] of undo.records()) {
    if (kind !== RecordKind.DISK) break;
    const facts = decodeDisk(payload);
    if (!facts) throw undo.damage('the record of a disk is malformed');
    disks.push({ ...facts, start: offset, size: length });
  }
  return disks;
}

function superblockIn(device: Device, { start }: RecordedDisk): Superblock | undefined {
  return peekSuperblock(new SliceDevice(device.name, device, start));
}

/** By the UUID of each device; those that had none, or have a new one, in the order given. */
function pairUp(undo: UndoReader, devices: readonly Device[]): UndoPlan['disks'] {
  const disks = recordedDisks(undo);
  if (disks.length === 0) return [];
  if (disks.length !== devices.length) {
    const paths = disks.map(({ path }) => display(byteString(path))).join(', ');
    const message = `${undo.file.name} was made for ${plural(disks.length, 'device')} (${paths}), not ${devices.length}`;
    throw new UsageError(message, { remedy: 'name-devices' });
  }
  const left = [...devices];
  const known = disks.map((disk) => {
    const index = left.findIndex((device) => superblockIn(device, disk)?.device.uuid === disk.deviceUuid);
    return index < 0 ? undefined : left.splice(index, 1)[0];
  });
  return disks.map((disk, index) => ({ ...disk, device: known[index] ?? left.splice(0, 1)[0] }));
}

/** Collects what the records say of one disk as it is now. */
class Evidence {
  readonly sizes: Set<number>;
  /** Sectors that hold one of their recorded versions, and those that differ from some version. */
  private readonly explained = new RangeSet();
  private readonly doubtful = new RangeSet();
  private readonly changedReads: { start: Physical; end: Physical }[] = [];

  constructor(private readonly disk: UndoPlan['disks'][number]) {
    this.sizes = new Set([disk.size]);
  }

  noteRead({ offset, length, payload }: UndoRecord): void {
    if (!encodeCrc(contentsOf(this.disk.device, offset, length)).equals(payload))
      this.changedReads.push({ start: offset, end: offset + length });
  }

  noteWrite(offset: Physical, { old, isFresh }: Overwrite): void {
    const now = contentsOf(this.disk.device, offset, old.length);
    for (let index = 0; index < old.length / SECTOR; index++) {
      const sector = sectorOf(now, index);
      const set = isFresh(index, sector) || sector.equals(sectorOf(old, index)) ? this.explained : this.doubtful;
      set.add(offset + index * SECTOR, offset + (index + 1) * SECTOR);
    }
  }

  /** The first difference that the recorded command did not make. */
  foreignChange(): string | undefined {
    const { size } = this.disk.device;
    if (!this.sizes.has(size)) return `it has ${size} bytes, where it had ${this.disk.size}`;
    for (const { start, end } of this.doubtful) {
      for (const gap of this.explained.gaps(start, end)) return `the bytes at ${gap.start} differ`;
    }
    const read = this.changedReads.find(({ start, end }) => !this.explained.overlaps(start, end));
    return read && `the bytes at ${read.start} differ`;
  }
}

function mismatch(undo: UndoReader, disk: UndoPlan['disks'][number], change: string): BtrkitError {
  const { name } = disk.device;
  const fsid = superblockIn(disk.device, disk)?.fsid;
  if (disk.fsid !== NULL_UUID && fsid !== disk.fsid) {
    const message = `${undo.file.name} belongs to another file system, ${disk.fsid}, than that in ${name}`;
    return new BtrkitError('ERR_UNDO_MISMATCH', message, `It was made for ${display(byteString(disk.path))}.`);
  }
  return new BtrkitError(
    'ERR_UNDO_MISMATCH',
    `${name} has changed since ${undo.file.name} was made: ${change}`,
    'Undo the later changes first. Without their undo files, this one can no longer be used.',
  );
}

/** Reads the whole undo file and holds the disks against it. Writes nothing. */
export function planUndo(undo: UndoReader, devices: readonly Device[], observer: Observer): UndoPlan {
  const disks = pairUp(undo, devices);
  const evidence = disks.map((disk) => new Evidence(disk));
  const steps: number[] = [];
  for (const [record, position] of undo.records()) {
    observer.progress('Verifying', position, undo.file.size, 'bytes');
    const { kind, disk, offset, length } = record;
    if (disk >= disks.length || kind < RecordKind.DISK || kind > RecordKind.FLUSH)
      throw undo.damage(`the record at ${position} is of no known kind or disk`);
    if (kind === RecordKind.READ && length > MAX_READ) throw undo.damage(`the record at ${position} is too long`);
    if (kind === RecordKind.READ) evidence[disk].noteRead(record);
    else if (kind !== RecordKind.DISK) steps.push(position);
    if (kind === RecordKind.WRITE) evidence[disk].noteWrite(offset, overwriteOf(undo, record));
    if (kind === RecordKind.RESIZE) evidence[disk].sizes.add(length);
  }
  disks.forEach((disk, index) => {
    const change = evidence[index].foreignChange();
    if (change) throw mismatch(undo, disk, change);
  });
  return { disks, steps };
}
