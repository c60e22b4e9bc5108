import { closingOnError } from '../base/closing.js';
import type { Uuid } from '../base/environment.js';
import { UsageError } from '../base/errors.js';
import type { Logical, Physical } from '../base/numbers.js';
import { type Observer, silentObserver } from '../base/observer.js';
import type { Superblock } from '../format/superblock.js';
import { openContainers, refuseContainer } from './containers/containers.js';
import { findBtrfs, placeIn, type Placement } from './containers/find-partition.js';
import {
  refuseWrapper,
  refuseWrapperFile,
  requireNoLayerAround,
  warnOfMdMember,
  withoutFooter,
} from './containers/foreign-layers.js';
import { SliceDevice } from './containers/slice-device.js';
import type { Device } from './device.js';
import { FileDevice } from './files/file-device.js';
import { namesSameFile } from './files/mounts.js';
import type { FileOptions } from './files/open-file.js';
import { MemoryDevice } from './wrappers/memory-device.js';
import { FailingDevice } from './wrappers/rescue/failing-device.js';
import { MappedDevice } from './wrappers/rescue/mapped-device.js';
import { ReadFailures } from './wrappers/rescue/read-failures.js';
import { refuseZonedDrive, UndoRecorder } from './wrappers/undo/undo-device.js';
import { attachZones } from './zoned/attach.js';

/** With `dry-run`, writes work but stay in memory. */
export type Access = 'read' | 'write' | 'dry-run';

/** Where to start reading, in place of what the first superblock says. */
export interface RecoveryOptions {
  /** Which copy of the superblock: 0, 1 or 2. */
  readonly superblock?: number;
  /** Take the newest backup root that can be read. */
  readonly backup?: boolean;
  readonly root?: Logical;
  readonly chunkRoot?: Logical;
  /** For a caller that reports all damage itself, and may write although the file system is not as on disk. */
  readonly forRepair?: boolean;
  /** Show the best that a scan finds, whether or not any damage is met. */
  readonly scan?: boolean;
  /** Scan whole disks if nothing less will do. */
  readonly mayScan?: boolean;
  /** A scan that was saved, in the place of a new one. */
  readonly scanFile?: string;
  /** The file system that is wanted, although another may have been made over it. */
  readonly fsid?: Uuid;
  /** What a scan found, for each device in the order of `starts`. */
  readonly found?: readonly FoundDevice[];
}

export interface FoundDevice {
  /** Which of the paths, and where in it. */
  readonly disk: number;
  readonly start: Physical;
  readonly superblock: Superblock;
  /** No copy of its own superblock is left. */
  readonly isStandIn: boolean;
  /** The tree blocks of the disk, as the scan keeps them. */
  readonly rows: readonly Uint8Array[];
}

/** Where a file system is. Plain data, so that a worker thread can open it too. */
export interface ImageSource extends Placement {
  readonly paths: readonly string[];
  /** Bypass the page cache. */
  readonly direct?: boolean;
  /** The backing files of qcow2 disks, in the order in which they are needed. */
  readonly backing?: readonly string[];
  /** The ddrescue map of each path, in their order, as far as they have one. */
  readonly maps?: readonly (string | undefined)[];
  /** From `newFailureLog`: all who open this source spare a drive the sectors on which one of them has failed. */
  readonly failures?: SharedArrayBuffer;
  /** With the access `write`, a new file in which all that is overwritten is kept. */
  readonly undoFile?: string;
  /** With the access `dry-run`, how many of the bytes written to each disk may stay in memory. */
  readonly dryRunMemory?: number;
  readonly recovery?: RecoveryOptions;
  /** For each path, where its devices start, whatever its partition table and its signatures say. */
  readonly starts?: readonly (readonly Physical[])[];
  /** Open it whatever incompat features it has. Enough to show its trees, not its files. */
  readonly anyFeatures?: boolean;
}

/**
 * Opens each path as it is, with no look at its contents, and hands them to `use`, which may replace each with a
 * wrapper. All are closed if that throws.
 */
export function withDisks<T>(source: ImageSource, options: FileOptions, use: (disks: Device[]) => T): T {
  const { paths, direct } = source;
  const disks: Device[] = [];
  return closingOnError(disks, () => {
    for (const path of paths) {
      if (paths.slice(0, disks.length).some((earlier) => namesSameFile(earlier, path)))
        throw new UsageError(`${path} is named twice`);
      disks.push(FileDevice.open(path, { ...options, direct }));
    }
    return use(disks);
  });
}

/** Makes what the drive fails to read, and what its ddrescue map lacks, missing. */
function withLosses(disk: Device, index: number, source: ImageSource, observer: Observer, writes = false): Device {
  const failing = new FailingDevice(disk, new ReadFailures(source.failures, index));
  const map = source.maps?.[index];
  if (map === undefined) return failing;
  const mapped = new MappedDevice(failing, map, observer, source.undoFile);
  if (writes) mapped.requireWritable();
  return mapped;
}

function unwrapForReading(
  source: ImageSource,
  access: Access,
  observer: Observer,
  watch = (disk: Device) => disk,
): Device[] {
  const backing = [...(source.backing ?? [])];
  return withDisks(source, { observer }, (disks) => {
    const devices: Device[] = [];
    const files = disks.map((file, index) => watch(withLosses(file, index, source, observer)));
    files.forEach((file, index) => {
      const inner = openContainers(file, backing, observer);
      if (inner.metadump) return void devices.push((disks[index] = inner));
      const disk = (disks[index] = access === 'dry-run' ? MemoryDevice.over(inner, source.dryRunMemory) : inner);
      devices.push(...devicesIn(disk, index, source, access, observer, devices[0]));
    });
    if (backing.length > 0) throw new UsageError(`no disk needs the backing file ${backing[0]}`);
    return devices;
  });
}

function devicesIn(
  disk: Device,
  index: number,
  source: ImageSource,
  access: Access,
  observer: Observer,
  first?: Device,
): Device[] {
  // Who names a place may read what is there.
  if (access !== 'read' || source.offset === undefined) refuseWrapperFile(disk);
  const whole = source.partition || source.offset ? disk : attachZones(disk, disk.name, access);
  if (whole.zones) return [whole];
  const starts = source.starts?.[index];
  const { fsid, found = [] } = source.recovery ?? {};
  const claimed = (start: Physical): number =>
    fsid === undefined
      ? 0
      : (found.find((each) => each.disk === index && each.start === start)?.superblock.device.totalBytes ?? 0);
  if (starts) return starts.map((start) => deviceFrom(disk, start, access, claimed(start)));
  return findBtrfs(disk, source, first, access === 'write').map((device) => {
    if (source.recovery?.superblock === undefined && (access !== 'read' || source.offset === undefined))
      refuseWrapper(device);
    if (access === 'write') requireNoLayerAround(disk, device);
    else warnOfMdMember(disk, device, observer);
    return access === 'write' ? withoutFooter(device) : device;
  });
}

/** Reading may cross the partitions of a table that was made since. Writing stops at them, unless it has `claimed` more bytes. */
function deviceFrom(disk: Device, start: Physical, access: Access, claimed: number): Device {
  if (access === 'read')
    return start === 0 ? disk : new SliceDevice(`${disk.name} (from offset ${start})`, disk, start);
  const placed = placeIn(disk, { offset: start });
  const device = start > 0 && placed.size < claimed ? new SliceDevice(placed.name, disk, start, claimed) : placed;
  if (access === 'write') requireNoLayerAround(disk, device);
  return device;
}

/** Opens and locks each disk, lets `find` pick its devices, and starts the undo file if one is asked for. */
function unwrapForWriting(
  source: ImageSource,
  options: FileOptions,
  find: (disk: Device, index: number, first?: Device) => Device[],
): Device[] {
  return withDisks(source, { ...options, writable: true }, (disks) => {
    const { undoFile } = source;
    const recorder = undoFile === undefined ? undefined : new UndoRecorder(undoFile);
    const found: Device[][] = [];
    disks.forEach((file, index) => {
      disks[index] = recorder?.wrap(file) ?? file;
      found.push(find(disks[index], index, found[0]?.[0]));
    });
    recorder?.begin(found.map(([device]) => device));
    return found.flat();
  });
}

/** The btrfs devices in the source, out of their wrappers. Opens all of them or none. */
export function openDevices(source: ImageSource, access: Access, observer: Observer = silentObserver): Device[] {
  if (access !== 'write') return unwrapForReading(source, access, observer);
  return unwrapForWriting(source, { observer }, (file, index, first) => {
    const disk = withLosses(file, index, source, observer, true);
    refuseContainer(disk);
    return devicesIn(disk, index, source, access, observer, first);
  });
}

/** As `openDevices` for reading. `watch` wraps each file in turn, before any is looked into. */
export function openWatched(source: ImageSource, observer: Observer, watch: (disk: Device) => Device): Device[] {
  return unwrapForReading(source, 'read', observer, watch);
}

/**
 * For mkfs: each whole file, or the partition or offset that is named, whatever it holds. A file that is missing is
 * made, and is removed again if it is still empty when it is closed.
 */
export function openForFormatting(source: ImageSource, observer: Observer = silentObserver): Device[] {
  return unwrapForWriting(source, { create: true, observer }, (disk) => {
    // A partition of a container is not where its table says.
    if (source.partition || source.offset) {
      refuseContainer(disk);
      refuseWrapperFile(disk);
    }
    const device = placeIn(disk, source);
    requireNoLayerAround(disk, device, { isNew: true });
    return [device];
  });
}

/** Throws what a writing command would, for the kind of its disks. It writes and locks nothing. */
export function requireWritableDisks(source: ImageSource, keepsUndo = source.undoFile !== undefined): void {
  withDisks(source, {}, (disks) => {
    for (const [index, file] of disks.entries()) {
      if (keepsUndo) refuseZonedDrive(file);
      const disk = withLosses(file, index, source, silentObserver, true);
      refuseContainer(disk);
      for (const device of devicesIn(MemoryDevice.over(disk), index, source, 'dry-run', silentObserver))
        requireNoLayerAround(disk, device);
    }
    for (const disk of disks) disk.close();
  });
}
