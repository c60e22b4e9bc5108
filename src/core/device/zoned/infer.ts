// Finds the superblock logs of a zoned image that has no report, which is all that reading needs.
import { unlessDamaged } from '../../base/errors.js';
import { partitionPoint, type Physical } from '../../base/numbers.js';
import { deviceExtentLength } from '../../format/chunk-items.js';
import { hasFeature, Incompat } from '../../format/features.js';
import {
  decodeSuperblock,
  hasSuperblockMagic,
  Superblock,
  SUPERBLOCK_OFFSETS,
  SUPERBLOCK_SIZE,
  systemChunksOf,
} from '../../format/superblock.js';
import { type Device, peekBytes } from '../device.js';
import {
  conventionalReport,
  isZoneSize,
  logStarts,
  MAX_ZONE_SIZE,
  MIN_ZONE_SIZE,
  withPointer,
  type Zone,
  type ZoneReport,
} from './zones.js';

/** A few damaged superblocks in a row are not yet the end of a log. */
const LOOKAHEAD = 4;

function slotsAt(device: Device, offset: Physical): Buffer[] {
  const bytes = peekBytes(device, offset, LOOKAHEAD * SUPERBLOCK_SIZE);
  return Array.from({ length: LOOKAHEAD }, (_, slot) =>
    bytes.subarray(slot * SUPERBLOCK_SIZE, (slot + 1) * SUPERBLOCK_SIZE),
  );
}

/** What a log that starts at `offset` says of its file system. A zone is as long as any device extent. */
function logAt(device: Device, offset: Physical): { fsid: string; zoneSize: number } | undefined {
  for (const bytes of slotsAt(device, offset).filter(hasSuperblockMagic)) {
    const found = unlessDamaged(() => {
      const superblock = decodeSuperblock(bytes);
      const [zoneSize] = systemChunksOf(superblock).map(deviceExtentLength);
      const isLog = hasFeature(superblock.incompat, Incompat.ZONED) && superblock.offset === SUPERBLOCK_OFFSETS[0];
      return isLog && isZoneSize(zoneSize) ? { fsid: superblock.fsid, zoneSize } : undefined;
    });
    if (found) return found;
  }
  return undefined;
}

/** While the log wraps, its first zone is empty. */
function findLog(device: Device): ReturnType<typeof logAt> {
  const first = logAt(device, 0);
  if (first || hasSuperblockMagic(peekBytes(device, SUPERBLOCK_OFFSETS[0], SUPERBLOCK_SIZE))) return first;
  for (let size = MIN_ZONE_SIZE; size <= MAX_ZONE_SIZE && size < device.size; size *= 2) {
    const second = logAt(device, size);
    if (second?.zoneSize === size) return second;
  }
  return undefined;
}

/** How much of the zone at `start` is a run of superblocks. */
export function logLength(device: Device, start: Physical, length: number, isOurs = hasSuperblockMagic): number {
  const slots = length / SUPERBLOCK_SIZE;
  const goesOn = (slot: number): boolean =>
    slotsAt(device, start + slot * SUPERBLOCK_SIZE)
      .slice(0, slots - slot)
      .some(isOurs);
  return goesOn(0) ? partitionPoint(Math.floor(slots), goesOn) * SUPERBLOCK_SIZE : 0;
}

/** An emulator's backing file keeps the superblocks of the lap before, which are older than the zone's first. */
function currentLength(device: Device, start: Physical, zoneSize: number, fsid: string): number {
  const isOurs = (bytes: Buffer): boolean => hasSuperblockMagic(bytes) && Superblock.get.fsid(bytes, 0) === fsid;
  const generationOf = (bytes: Buffer): number => Superblock.get.generation(bytes, 0);
  const [first] = slotsAt(device, start).filter(
    (bytes) => isOurs(bytes) && unlessDamaged(() => decodeSuperblock(bytes)),
  );
  const oldest = first ? generationOf(first) : 0;
  return logLength(device, start, zoneSize, (bytes) => isOurs(bytes) && generationOf(bytes) >= oldest);
}

/** Nothing, unless the device holds a superblock log. */
export function inferReport(device: Device): ZoneReport | undefined {
  const log = findLog(device);
  if (!log || device.size < 2 * log.zoneSize) return undefined;
  const { zoneSize, fsid } = log;
  const report = conventionalReport(device.size, zoneSize, 'inferred');
  const zones = [...report.zones];
  for (const start of logStarts(device.size, zoneSize)) {
    const lengths = [start, start + zoneSize].map((offset) => currentLength(device, offset, zoneSize, fsid));
    // The second zone is begun only when the first is full, and the first is begun again only when the second is.
    const capacity = lengths[1] > 0 ? Math.max(...lengths) : zoneSize;
    lengths.forEach((written, which) => {
      const index = start / zoneSize + which;
      const zone: Zone = { ...zones[index], isSequential: true, capacity };
      zones[index] = withPointer(zone, written);
    });
  }
  return { ...report, zones };
}
