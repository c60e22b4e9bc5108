// Host-managed drives, through the ioctls of Linux.
import { openSync, statSync } from 'node:fs';
import { BtrkitError, calling } from '../../base/errors.js';
import { type Physical, readNumber, readU32, writeU32, writeU64 } from '../../base/numbers.js';
import { libcError } from '../../host/libc.js';
import { withDescriptor } from '../../host/local-folder.js';
import type { Device } from '../device.js';
import { blockRequest, driveAttribute, ioctl, isZonedBlockDevice } from '../files/block-device.js';
import { zoneFrom } from './report-text.js';
import type { ZoneKeeper } from './zoned-device.js';
import { isZoneSize, type Zone, ZONE_SECTOR, type ZoneReport } from './zones.js';

// struct blk_zone_report, and the struct blk_zone that follow it.
const REPORT = { size: 16, sector: 0, count: 8, flags: 12 } as const;
const ENTRY = { size: 64, start: 0, length: 8, pointer: 16, type: 24, condition: 25, capacity: 32 } as const;
const RANGE_SIZE = 16;
const Request = {
  BLKREPORTZONE: blockRequest(130, 'both', REPORT.size),
  BLKRESETZONE: blockRequest(131, 'write', RANGE_SIZE),
  BLKFINISHZONE: blockRequest(136, 'write', RANGE_SIZE),
};
const HAS_CAPACITY = 1;
const ZONES_AT_ONCE = 4096;

export function isZonedDrive(path: string): boolean {
  return isZonedBlockDevice(statSync(path, { throwIfNoEntry: false }));
}

function withDrive<T>(path: string, mode: 'r' | 'r+', use: (fd: number) => T): T {
  return calling(path, () => withDescriptor(openSync(path, mode), use));
}

function decodeZones(answer: Buffer): (Zone | string)[] {
  const hasCapacity = (readU32(answer, REPORT.flags) & HAS_CAPACITY) !== 0;
  return Array.from({ length: readU32(answer, REPORT.count) }, (_, index) => {
    const at = REPORT.size + index * ENTRY.size;
    const bytes = (field: number): number => readNumber(answer, at + field) * ZONE_SECTOR;
    return zoneFrom({
      start: bytes(ENTRY.start),
      length: bytes(ENTRY.length),
      capacity: bytes(hasCapacity ? ENTRY.capacity : ENTRY.length),
      pointer: bytes(ENTRY.pointer) - bytes(ENTRY.start),
      type: answer[at + ENTRY.type],
      condition: answer[at + ENTRY.condition],
    });
  });
}

export function driveReport(path: string, size: number): ZoneReport {
  const zones: Zone[] = [];
  const refuse = (fault: string): never => {
    throw new BtrkitError('ERR_ZONE_REPORT', `${path}, zone ${zones.length}: ${fault}`);
  };
  withDrive(path, 'r', (fd) => {
    const answer = Buffer.alloc(REPORT.size + ZONES_AT_ONCE * ENTRY.size);
    for (let next = 0; next < size;) {
      writeU64(answer, REPORT.sector, next / ZONE_SECTOR);
      writeU32(answer, REPORT.count, ZONES_AT_ONCE);
      if (ioctl(fd, Request.BLKREPORTZONE, answer) !== 0) throw libcError(`${path}, asking for its zones`);
      if (readU32(answer, REPORT.count) === 0) refuse('the drive does not report it');
      for (const zone of decodeZones(answer)) {
        if (typeof zone === 'string') return refuse(zone);
        if (zones.length === 0 && !isZoneSize(zone.length)) refuse(`btrfs has no zones of ${zone.length} bytes`);
        zones.push(zone);
        next = zone.start + zone.length;
      }
    }
  });
  return { origin: 'drive', zones, maxActive: Number(driveAttribute(statSync(path), 'queue/max_active_zones') ?? 0) };
}

/** `drive` writes direct, one request at a time, which keeps the writes in order. */
export class DriveKeeper implements ZoneKeeper {
  constructor(
    private readonly drive: Device,
    private readonly path: string,
  ) {}

  append(_: Zone, data: Uint8Array, offset: Physical): void {
    this.drive.write(data, offset);
  }

  reset(zone: Zone): void {
    this.manage(Request.BLKRESETZONE, zone, 'resetting');
  }

  finish(zone: Zone): void {
    this.manage(Request.BLKFINISHZONE, zone, 'finishing');
  }

  private manage(request: number, { start, length }: Zone, action: string): void {
    const range = Buffer.alloc(RANGE_SIZE);
    writeU64(range, 0, start / ZONE_SECTOR);
    writeU64(range, 8, length / ZONE_SECTOR);
    withDrive(this.path, 'r+', (fd) => {
      if (ioctl(fd, request, range) !== 0) throw libcError(`${this.path}, ${action} the zone at ${start}`);
    });
  }
}
