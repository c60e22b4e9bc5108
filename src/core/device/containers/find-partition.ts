// Which part of a disk holds the file system.
import { display } from '../../base/byte-string.js';
import { BtrkitError, UsageError } from '../../base/errors.js';
import { formatSize } from '../../base/sizes.js';
import { type Superblock, SUPERBLOCK_OFFSETS } from '../../format/superblock.js';
import { chooseTable, type ChosenTable, sliceOf } from './choose-table.js';
import type { Device } from '../device.js';
import type { Partition } from './partition-table.js';
import { findSignatures, foreignSignature, peekSuperblock, peekWipedSuperblock } from './signatures.js';
import { SliceDevice } from './slice-device.js';

/** Where in a disk the user says that the file system is. */
export interface Placement {
  readonly partition?: number;
  readonly offset?: number;
}

/** A mirror counts only if nothing else has been made there since. */
function btrfsIn(device: Device): Superblock | undefined {
  const superblock = peekSuperblock(device) ?? peekWipedSuperblock(device);
  if (!superblock || superblock.offset === SUPERBLOCK_OFFSETS[0]) return superblock;
  return foreignSignature(device) ? undefined : superblock;
}

/** Throws if a write to the partition might hit something else. */
function requireCertain(disk: Device, table: ChosenTable, { number, start, length }: Partition): void {
  const other = table.partitions.find(
    (each) =>
      each.number !== number && each.start > 0 && each.start < start + length && start < each.start + each.length,
  );
  const overlap = start === 0 ? 'the table itself' : other && `partition ${other.number}`;
  const doubt = table.doubt ?? (overlap && `it overlaps ${overlap}`);
  if (!doubt) return;
  const rival = table.rival?.partitions.find((each) => each.number === number);
  throw new UsageError(`cannot write to partition ${number} of ${disk.name}, since ${doubt}`, {
    remedy: 'trust-offset',
    start,
    sectorSize: table.sectorSize,
    rival: rival?.start,
  });
}

function listPartitions(disk: Device, partitions: readonly Partition[]): string {
  const lines = partitions.map((partition) => {
    const slice = sliceOf(disk, partition);
    const superblock = btrfsIn(slice);
    const contents = superblock
      ? `btrfs ${superblock.fsid}${superblock.label && `, label "${display(superblock.label)}"`}`
      : ((foreignSignature(slice) ?? findSignatures(slice).at(0))?.name ?? 'unknown contents');
    const name = partition.name ? ` "${partition.name}"` : '';
    return `\n  partition ${partition.number}${name}: ${formatSize(partition.length)} at ${partition.start}, ${contents}`;
  });
  return lines.join('');
}

/** A btrfs on the whole disk may be what is left from before it was partitioned. */
function requireUnpartitioned(disk: Device, table: ChosenTable | undefined): void {
  if (!table || table.fault || !table.partitions.some(({ start }) => start > 0)) return;
  throw new UsageError(
    `cannot write to the btrfs on all of ${disk.name}, since that has partitions too${listPartitions(disk, table.partitions)}`,
    { remedy: 'whole-disk' },
  );
}

/** The part that the user has named, or else the whole disk. */
export function placeIn(disk: Device, { partition, offset }: Placement, forWriting = true): Device {
  if (partition !== undefined && offset !== undefined) throw new UsageError('give a partition or an offset, not both');
  if (offset) {
    if (offset >= disk.size) throw new UsageError(`${disk.name} ends at ${disk.size}, before the offset ${offset}`);
    // An offset must not open the way into the next partition.
    const table = chooseTable(disk);
    const partitions = table?.partitions ?? [];
    const around =
      [...partitions, ...(table?.rival?.partitions ?? [])].find(({ start }) => start === offset) ??
      partitions.find(({ start, length }) => offset >= start && offset < start + length);
    const next = Math.min(...partitions.map(({ start }) => (start > offset ? start : Infinity)));
    const length = (around ? around.start + around.length : next) - offset;
    return new SliceDevice(`${disk.name} (from offset ${offset})`, disk, offset, length);
  }
  if (partition === undefined) return disk;
  const table = chooseTable(disk);
  if (!table) throw new UsageError(`${disk.name} has no partition table`, { remedy: 'no-partition' });
  const found = table.partitions.find(({ number }) => number === partition);
  if (found && forWriting) requireCertain(disk, table, found);
  if (found) return sliceOf(disk, found);
  throw new UsageError(`${disk.name} has no partition ${partition}${listPartitions(disk, table.partitions)}`);
}

/**
 * The btrfs devices in a disk: usually one, but several if its partitions make up one file system. `first` is a device
 * of the wanted file system that is already known, for which `placement` was meant.
 */
export function findBtrfs(disk: Device, placement: Placement, first?: Device, forWriting = false): Device[] {
  const wanted = first && (peekSuperblock(first) ?? peekWipedSuperblock(first))?.fsid;
  const whole = peekSuperblock(disk);
  const isWholeFirstCopy = whole?.offset === SUPERBLOCK_OFFSETS[0];
  const table = chooseTable(disk);
  const all = (table?.partitions ?? []).flatMap((partition) => {
    const device = sliceOf(disk, partition);
    const superblock = partition.start > 0 ? btrfsIn(device) : undefined;
    return superblock ? [{ device, partition, fsid: superblock.fsid, devid: superblock.device.devid }] : [];
  });
  const matching = all.filter(({ fsid }) => fsid === wanted);
  const found = matching.length > 0 ? matching : all;
  const isOneFileSystem =
    found.length > 0 &&
    found.every(({ fsid }) => fsid === found[0].fsid) &&
    new Set(found.map(({ devid }) => devid)).size === found.length;
  const takeFound = (): Device[] =>
    found.map(({ device, partition }) => {
      if (table && forWriting && partition.start !== placement.offset) requireCertain(disk, table, partition);
      return device;
    });
  const takeWhole = (): Device[] => {
    if (forWriting && placement.offset !== 0) requireUnpartitioned(disk, table);
    return [disk];
  };
  if (matching.length > 0 && isOneFileSystem) return takeFound();
  if (first && whole && all.length === 0) return takeWhole();
  if (placement.partition !== undefined || placement.offset !== undefined)
    return [placeIn(disk, placement, forWriting)];
  if (!table || (whole && all.length === 0)) return takeWhole();
  if (isOneFileSystem && !isWholeFirstCopy) return takeFound();
  const list = listPartitions(disk, table.partitions);
  if (all.length === 0)
    throw new BtrkitError('ERR_NOT_BTRFS', `${disk.name} has no btrfs in its ${table.kind} partitions${list}`, {
      remedy: 'scan-disks',
    });
  throw new UsageError(`${disk.name} holds several btrfs file systems${list}`, {
    remedy: 'choose-partition',
    orWholeDisk: isWholeFirstCopy,
  });
}
