// Which part of a disk holds the file system.
import { display } from '../base/byte-string.js';
import { BtrkitError, UsageError } from '../base/errors.js';
import { formatSize } from '../base/sizes.js';
import { type Superblock, SUPERBLOCK_OFFSETS } from '../format/superblock.js';
import type { Device } from './device.js';
import { type Partition, type PartitionTable, readPartitionTable } from './partition-table.js';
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

function sliceOf(disk: Device, { number, start, length }: Partition): Device {
  return new SliceDevice(`${disk.name} (partition ${number})`, disk, start, length);
}

function tableOf(disk: Device): PartitionTable | undefined {
  return readPartitionTable(disk, (partition) => findSignatures(sliceOf(disk, partition)).length > 0);
}

function listPartitions(disk: Device, partitions: readonly Partition[]): string {
  const lines = partitions.map((partition) => {
    const slice = sliceOf(disk, partition);
    const superblock = btrfsIn(slice);
    const contents = superblock
      ? `btrfs ${superblock.fsid}${superblock.label && `, label "${display(superblock.label)}"`}`
      : (findSignatures(slice).at(0)?.name ?? 'unknown contents');
    const name = partition.name ? ` "${partition.name}"` : '';
    return `\n  partition ${partition.number}${name}: ${formatSize(partition.length)} at ${partition.start}, ${contents}`;
  });
  return lines.join('');
}

/** The part that the user has named, or else the whole disk. */
export function placeIn(disk: Device, { partition, offset }: Placement): Device {
  if (partition !== undefined && offset !== undefined) throw new UsageError('give a partition or an offset, not both');
  if (offset) {
    if (offset >= disk.size) throw new UsageError(`${disk.name} ends at ${disk.size}, before the offset ${offset}`);
    // An offset inside a partition must not open the way into the next one.
    const around = tableOf(disk)?.partitions.find(({ start, length }) => offset >= start && offset < start + length);
    const length = around && around.start + around.length - offset;
    return new SliceDevice(`${disk.name} (from offset ${offset})`, disk, offset, length);
  }
  if (partition === undefined) return disk;
  const table = tableOf(disk);
  if (!table) throw new UsageError(`${disk.name} has no partition table`, 'Leave out --partition.');
  const found = table.partitions.find(({ number }) => number === partition);
  if (found) return sliceOf(disk, found);
  throw new UsageError(`${disk.name} has no partition ${partition}${listPartitions(disk, table.partitions)}`);
}

/**
 * The btrfs devices in a disk: usually one, but several if its partitions make up one file system. `first` is a device
 * of the wanted file system that is already known, for which `placement` was meant.
 */
export function findBtrfs(disk: Device, placement: Placement, first?: Device): Device[] {
  const wanted = first && (peekSuperblock(first) ?? peekWipedSuperblock(first))?.fsid;
  const whole = peekSuperblock(disk);
  const isWholeFirstCopy = whole?.offset === SUPERBLOCK_OFFSETS[0];
  const table = tableOf(disk);
  const all = (table?.partitions ?? []).flatMap((partition) => {
    const device = sliceOf(disk, partition);
    const superblock = partition.start > 0 ? btrfsIn(device) : undefined;
    return superblock ? [{ device, fsid: superblock.fsid, devid: superblock.device.devid }] : [];
  });
  const matching = all.filter(({ fsid }) => fsid === wanted);
  const found = matching.length > 0 ? matching : all;
  const isOneFileSystem =
    found.length > 0 &&
    found.every(({ fsid }) => fsid === found[0].fsid) &&
    new Set(found.map(({ devid }) => devid)).size === found.length;
  if (matching.length > 0 && isOneFileSystem) return found.map(({ device }) => device);
  if (first && whole && all.length === 0) return [disk];
  if (placement.partition !== undefined || placement.offset !== undefined) return [placeIn(disk, placement)];
  if (!table || (whole && all.length === 0)) return [disk];
  if (isOneFileSystem && !isWholeFirstCopy) return found.map(({ device }) => device);
  const list = listPartitions(disk, table.partitions);
  if (all.length === 0)
    throw new BtrkitError('ERR_NOT_BTRFS', `${disk.name} has no btrfs in its ${table.kind} partitions${list}`);
  throw new UsageError(
    `${disk.name} holds several btrfs file systems${list}`,
    `Choose one with --partition N${isWholeFirstCopy ? ', or that of the whole disk with --image-offset 0' : ''}.`,
  );
}
