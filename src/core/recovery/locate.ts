// Finds a file system by a scan of whole disks, where its superblocks and chunks do not lead to it.
import type { Uuid } from '../base/environment.js';
import { BtrkitError } from '../base/errors.js';
import { MIB } from '../base/numbers.js';
import { type Observer, silentObserver } from '../base/observer.js';
import type { Remedy } from '../base/remedy.js';
import { chooseTable, sliceOf } from '../device/containers/choose-table.js';
import { foreignSignature, peekSuperblock, wrapperSignature } from '../device/containers/signatures.js';
import { SliceDevice } from '../device/containers/slice-device.js';
import type { Device } from '../device/device.js';
import { type FoundDevice, type ImageSource, openDevices, type RecoveryOptions } from '../device/open-devices.js';
import { metadataUuidOf } from '../format/superblock.js';
import { assembleVolume } from '../volume/assemble.js';
import type { Volume } from '../volume/volume.js';
import { lossOfChunks } from './chunks/chunk-tree.js';
import { fileSystemsIn, type FoundFileSystem } from './scan/file-systems.js';
import { rangesLeft, rangesToScan, scanDisks, type ScanRecord } from './scan/scan-disks.js';
import { readScanFile } from './scan/scan-file.js';
import { openWholeDisks } from './scan/scan-job.js';
import { useScan } from './scan/scan-volume.js';

/** The volume on the devices that `openDevices` gave, with what a scan found of it. */
export function volumeOn(
  devices: readonly Device[],
  observer: Observer,
  { superblock, found }: RecoveryOptions = {},
): Volume {
  const volume = assembleVolume(devices, observer, superblock, found);
  if (found?.some(({ rows }) => rows.length > 0))
    useScan(
      volume,
      found.map(({ superblock: { device }, start, rows }) => ({ devid: device.devid, start, rows })),
    );
  return volume;
}

/** The source that opens just this one. */
export function sourceOf(source: ImageSource, { devices }: FoundFileSystem): ImageSource {
  const starts = source.paths.map((_, disk) =>
    devices.filter((device) => device.disk === disk).map(({ start }) => start),
  );
  return { ...source, starts, recovery: { ...source.recovery, found: devices } };
}

/** Why nothing less than a scan of the disks will do, if so. It throws what no scan can help. */
function reasonToScan(source: ImageSource): BtrkitError | undefined {
  const { fsid, chunkRoot } = source.recovery ?? {};
  let devices: Device[] = [];
  try {
    devices = openDevices(source, 'read');
    const volume = volumeOn(devices, silentObserver, source.recovery);
    if (fsid !== undefined && ![volume.superblock.fsid, metadataUuidOf(volume.superblock)].includes(fsid))
      return new BtrkitError('ERR_NOT_BTRFS', `${source.paths[0]} holds the file system ${volume.superblock.fsid} now`);
    return chunkRoot === undefined && !volume.metadump ? lossOfChunks(volume) : undefined;
  } catch (error) {
    const codes = ['ERR_NOT_BTRFS', 'ERR_DAMAGED', ...(fsid === undefined ? [] : ['ERR_WRONG_DEVICE', 'ERR_USAGE'])];
    if (error instanceof BtrkitError && codes.includes(error.code)) return error;
    throw error;
  } finally {
    for (const device of devices) device.close();
  }
}

function partsOf(disk: Device): Device[] {
  return [disk, ...(chooseTable(disk)?.partitions ?? []).map((partition) => sliceOf(disk, partition))];
}

/** What a repair at this place would write over, if that is of a known format. */
function occupantOf(disk: Device, { start, superblock }: FoundDevice): string | undefined {
  const end = start + superblock.device.totalBytes;
  for (const part of partsOf(disk)) {
    const from = part instanceof SliceDevice ? part.start : 0;
    if (from >= end || from + part.size <= start) continue;
    const other = peekSuperblock(part);
    const name = other && other.fsid !== superblock.fsid ? `the btrfs ${other.fsid}` : foreignSignature(part)?.name;
    if (name ?? (part !== disk && from !== start)) return name ?? 'a partition';
  }
  return undefined;
}

function requireUnoccupied(disks: readonly Device[], all: readonly FoundFileSystem[], chosen: FoundFileSystem): void {
  const advice: Remedy = { remedy: 'choose-fsid', fsid: chosen.uuid };
  for (const device of chosen.devices) {
    const occupant = occupantOf(disks[device.disk], device);
    if (occupant)
      throw new BtrkitError(
        'ERR_NOT_BTRFS',
        `a repair would write over ${occupant} in ${disks[device.disk].name}`,
        advice,
      );
  }
  if (all.length > 1 && chosen.devices.every(({ isStandIn }) => isStandIn))
    throw new BtrkitError(
      'ERR_NOT_BTRFS',
      `the scan found ${all.length} file systems, and no superblock says which is meant`,
      advice,
    );
}

function warnOfPlace(disk: Device, device: FoundDevice, observer: Observer): void {
  const {
    start,
    superblock: {
      device: { totalBytes },
    },
  } = device;
  const occupant = occupantOf(disk, device);
  if (occupant) observer.warn(`a repair writes over ${occupant} in ${disk.name}`);
  const isOwn = (part: Device): boolean =>
    (part instanceof SliceDevice ? part.start : 0) === start && part.size >= totalBytes;
  if (start > 0 && !partsOf(disk).some(isOwn))
    observer.warn(
      `to mount it, ${disk.name} needs a partition that starts at byte ${start} and has at least ${totalBytes} bytes`,
    );
}

/** That of the first disk's superblock, unless another format has been made over it. */
function currentFsid(source: ImageSource): Uuid | undefined {
  try {
    const devices = openDevices({ ...source, paths: source.paths.slice(0, 1) }, 'read');
    const fsid = foreignSignature(devices[0]) ? undefined : peekSuperblock(devices[0])?.fsid;
    for (const device of devices) device.close();
    return fsid;
  } catch (error) {
    if (error instanceof BtrkitError) return undefined;
    throw error;
  }
}

function savedRecords(path: string, source: ImageSource, disks: readonly Device[], observer: Observer): ScanRecord[] {
  const { records, isOutdated } = readScanFile(path, disks);
  if (isOutdated) observer.warn(`${source.paths[0]} has changed since the scan in ${path}, or that is of another disk`);
  if (rangesLeft(rangesToScan(source, disks), records).length > 0)
    observer.warn(`the scan in ${path} is unfinished, so it may lack some files`, { remedy: 'finish-scan', path });
  return records;
}

/**
 * The source itself, unless a scan is both allowed and needed. Then one that has the result, and opens without another.
 * With `writes`, only a file system that was named may lie under another format.
 */
export function locateFileSystem(source: ImageSource, observer: Observer, { writes = false } = {}): ImageSource {
  const { scan, mayScan, scanFile, fsid, found } = source.recovery ?? {};
  const isAsked = Boolean(scan) || scanFile !== undefined || fsid !== undefined;
  if (found || !(isAsked || mayScan)) return source;
  const reason = reasonToScan(source);
  if (!reason && scanFile === undefined) return source;
  const disks = openWholeDisks(source);
  try {
    const isHopeless = (disk: Device): boolean =>
      disk.size < MIB ||
      partsOf(disk).some((part) => wrapperSignature(part)) ||
      (writes && foreignSignature(disk) !== undefined);
    const current = currentFsid(source);
    if (!isAsked && current === undefined && disks.some(isHopeless)) return source;
    if (scanFile !== undefined && !reason && readScanFile(scanFile, disks).isOutdated) {
      observer.warn(`${source.paths[0]} has changed since the scan in ${scanFile}, which is not used`);
      return source;
    }
    if (scanFile === undefined)
      observer.warn(`${reason?.message}; scanning all of ${source.paths.join(', ')} for what is left`);
    const records =
      scanFile === undefined ? scanDisks(source, disks, observer) : savedRecords(scanFile, source, disks, observer);
    const all = fileSystemsIn(records, disks);
    const wanted = fsid ?? current;
    const chosen = all.find((each) => wanted === undefined || wanted === each.uuid || wanted === each.fsid);
    if (!chosen && fsid !== undefined)
      throw new BtrkitError('ERR_NOT_BTRFS', `nothing is left of a file system ${fsid}`, { remedy: 'scan-disks' });
    if (!chosen) return source;
    const idle = disks.find((_, disk) => !chosen.devices.some((device) => device.disk === disk));
    if (idle)
      throw new BtrkitError('ERR_WRONG_DEVICE', `${idle.name} holds nothing of ${chosen.uuid}`, 'Leave it out.');
    if (writes && fsid === undefined) requireUnoccupied(disks, all, chosen);
    for (const device of writes ? chosen.devices : []) warnOfPlace(disks[device.disk], device, observer);
    if (all.length > 1 && wanted === undefined)
      observer.warn(`the scan found ${all.length} file systems; this is the largest, ${chosen.uuid}`, {
        remedy: 'scan-disks',
      });
    return sourceOf(source, chosen);
  } finally {
    for (const disk of disks) disk.close();
  }
}
