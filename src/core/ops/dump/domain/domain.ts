// Which parts of a failing drive to copy first, as a domain map of GNU ddrescue.
import { BtrkitError, orDamage } from '../../../base/errors.js';
import { alignDown, alignUp, MIB, type Physical } from '../../../base/numbers.js';
import type { Observer } from '../../../base/observer.js';
import { type Range, RangeSet } from '../../../base/ranges.js';
import { ReadOnlyDevice } from '../../../device/containers/read-only-device.js';
import { SliceDevice } from '../../../device/containers/slice-device.js';
import type { Device } from '../../../device/device.js';
import { type ImageSource, openWatched } from '../../../device/open-devices.js';
import { LEAST_LOSS } from '../../../device/read-around.js';
import { formatMapfile, NOT_TRIED, withFinished } from '../../../device/wrappers/rescue/mapfile.js';
import { WrappedDevice } from '../../../device/wrappers/wrapped-device.js';
import { requireReadable } from '../../../format/features.js';
import { assembleVolume } from '../../../volume/assemble.js';
import { writtenLength } from '../../../volume/group-zones.js';
import { parityRow, type PhysicalAddress } from '../../../volume/layout.js';
import { readSuperblockCopy, superblockStoreOf } from '../../../volume/superblock-store.js';
import type { Volume } from '../../../volume/volume.js';
import { NeededAddresses, type Wanted } from './needed-addresses.js';

/** Partition tables and the signatures of other formats lie within this of a disk's start. */
const HEAD_BYTES = MIB;

export interface Domain {
  readonly size: number;
  /** In offsets of the file as it was given. */
  readonly ranges: RangeSet;
  /** Why there may be more, if something that leads further is unread. */
  readonly obstacle?: string;
}

/** Notes each read, whether or not it succeeds. */
class NotingDevice extends WrappedDevice {
  readonly reads: Range[] = [{ start: 0, end: HEAD_BYTES }];
  isNoting = true;
  hasFailed = false;

  read(into: Uint8Array, offset: Physical): void {
    if (!this.isNoting) return this.base.read(into, offset);
    this.reads.push({ start: alignDown(offset, LEAST_LOSS), end: alignUp(offset + into.length, LEAST_LOSS) });
    const failure = orDamage(() => this.base.read(into, offset));
    this.hasFailed ||= failure !== undefined;
    if (failure) throw failure;
  }
}

/** Where a device starts in the file at `path`, if it is in that. */
function startIn(path: string, device: Device): Physical | undefined {
  if (device instanceof ReadOnlyDevice) {
    const message = `${device.name} is a container, and a domain map is only of a raw image or a drive`;
    throw new BtrkitError('ERR_UNSUPPORTED', message, 'Let ddrescue copy all of the file.');
  }
  if (!(device instanceof SliceDevice)) return device.name === path ? 0 : undefined;
  const start = startIn(path, device.base);
  return start === undefined ? start : start + device.start;
}

/** Each copy, and all that a row with parity needs to rebuild it. */
function* placesOf({ chunks }: Volume, { start, end }: Range): Generator<PhysicalAddress & { length: number }> {
  for (let address = start; address < end;) {
    const piece = chunks.locate(address, end - address);
    if (!piece) return;
    const { chunk, length, places } = piece;
    for (const place of chunk.profile.parity > 0 ? parityRow(chunk, address) : places) yield { ...place, length };
    address += length;
  }
}

function* rangesIn(path: string, volume: Volume, needed: NeededAddresses): Generator<Range> {
  const starts = new Map(Array.from(volume.members, ([devid, { device }]) => [devid, startIn(path, device)]));
  function* places(): Generator<PhysicalAddress & { length: number }> {
    for (const range of needed.ranges()) yield* placesOf(volume, range);
    for (const chunk of needed.searchedChunks)
      yield* chunk.stripes.map((place, stripe) => ({ ...place, length: writtenLength(volume, chunk, stripe) }));
  }
  for (const { devid, offset, length } of places()) {
    const start = starts.get(devid);
    if (start !== undefined) yield { start: start + offset, end: start + offset + length };
  }
}

function readSuperblocks(device: Device): void {
  const count = superblockStoreOf(device).copyCount(device.size);
  for (let copy = 0; copy < count; copy++) readSuperblockCopy(device, copy);
}

/** The domain of `source.paths[index]`. It starts with all that opening reads, or tries to. */
export function domainOf(source: ImageSource, index: number, wanted: Wanted, observer: Observer): Domain {
  const disks: NotingDevice[] = [];
  const domain = (more: Iterable<Range>, obstacle?: string): Domain => {
    const { size, reads } = disks[index];
    const ranges = new RangeSet([...reads, ...more].sort((left, right) => left.start - right.start));
    ranges.remove(size, Infinity);
    return { size, ranges, obstacle };
  };
  let devices: Device[] = [];
  try {
    devices = openWatched(source, observer, (disk) => disks[disks.push(new NotingDevice(disk)) - 1]);
    for (const device of devices) startIn(source.paths[index], device);
    devices.forEach(readSuperblocks);
    const volume = assembleVolume(devices, observer, source.recovery?.superblock);
    for (const disk of disks) disk.isNoting = false;
    requireReadable(volume.superblock.incompat);
    const needed = new NeededAddresses(volume);
    needed.add(wanted);
    const obstacle = needed.isComplete ? undefined : 'some tree blocks cannot be read';
    return domain(rangesIn(source.paths[index], volume, needed), obstacle);
  } catch (error) {
    const isUnread = disks.some(({ isNoting, hasFailed }) => isNoting && hasFailed);
    if (!isUnread || !(error instanceof BtrkitError) || !['ERR_DAMAGED', 'ERR_NOT_BTRFS'].includes(error.code))
      throw error;
    return domain([], 'a device has no superblock that can be read');
  } finally {
    for (const device of devices) device.close();
  }
}

export function formatDomain({ size, ranges }: Domain): string {
  const head = [
    '# Domain mapfile. Created by btrkit',
    '# current_pos  current_status  current_pass',
    '0x00000000     ?               1',
    '#      pos        size  status',
  ];
  return formatMapfile({ head, blocks: withFinished([{ start: 0, end: size, status: NOT_TRIED }], ranges) });
}
