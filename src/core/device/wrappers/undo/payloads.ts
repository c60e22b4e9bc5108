// What the records of an undo file carry.
import type { Uuid } from '../../../base/environment.js';
import { orDamage } from '../../../base/errors.js';
import { KIB, MIB, type Physical, readU32, writeU32 } from '../../../base/numbers.js';
import { struct, u16, uuid } from '../../../format/struct.js';
import { type Device, peekBytes } from '../../device.js';
import { crcOf } from './undo-file.js';

/** A power cut may tear a write anywhere between two of these. */
export const SECTOR = 512;
export const MAX_WRITE = MIB;
/** Reads up to the size of the largest tree block are recorded. */
export const MAX_READ = 64 * KIB;
const CRC_SIZE = 4;
const ZERO_SECTOR = Buffer.alloc(SECTOR);

const DiskHead = struct('undo disk', { fsid: uuid, deviceUuid: uuid, pathLength: u16 });

export interface DiskFacts {
  /** Both are null where the disk had no superblock. */
  readonly fsid: Uuid;
  readonly deviceUuid: Uuid;
  readonly path: string;
  /** The text of the zone report beside it. Empty if there was none. */
  readonly report: Buffer;
}

export function encodeDisk({ path, report, ...ids }: DiskFacts): Buffer {
  const pathBytes = Buffer.from(path);
  return Buffer.concat([DiskHead.encode({ ...ids, pathLength: pathBytes.length }), pathBytes, report]);
}

export function decodeDisk(payload: Buffer): DiskFacts | undefined {
  if (payload.length < DiskHead.size) return undefined;
  const { fsid, deviceUuid, pathLength } = DiskHead.read(payload, 0);
  const pathEnd = DiskHead.size + pathLength;
  return {
    fsid,
    deviceUuid,
    path: payload.toString('utf8', DiskHead.size, pathEnd),
    report: payload.subarray(pathEnd),
  };
}

export function encodeCrc(bytes: Uint8Array): Buffer {
  const payload = Buffer.allocUnsafe(CRC_SIZE);
  writeU32(payload, 0, crcOf(bytes));
  return payload;
}

export function sectorOf(bytes: Buffer, index: number): Buffer {
  return bytes.subarray(index * SECTOR, (index + 1) * SECTOR);
}

/** What lies past the end, and each sector that cannot be read, counts as zeros. */
export function contentsOf(disk: Device, offset: Physical, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  if (offset >= disk.size || !orDamage(() => disk.read(bytes.subarray(0, disk.size - offset), offset))) return bytes;
  for (let at = 0; at < length; at += SECTOR) peekBytes(disk, offset + at, SECTOR).copy(bytes, at);
  return bytes;
}

/** A checksum of each new sector, a bit for each old one that is not zero, and those old ones. */
export function encodeOverwrite(old: Buffer, fresh: Buffer): Buffer {
  const count = old.length / SECTOR;
  const head = Buffer.alloc(count * CRC_SIZE + Math.ceil(count / 8));
  const parts: Buffer[] = [head];
  for (let index = 0; index < count; index++) {
    writeU32(head, index * CRC_SIZE, crcOf(sectorOf(fresh, index)));
    const sector = sectorOf(old, index);
    if (sector.equals(ZERO_SECTOR)) continue;
    head[count * CRC_SIZE + (index >> 3)] |= 1 << (index & 7);
    parts.push(sector);
  }
  return Buffer.concat(parts);
}

export interface Overwrite {
  readonly old: Buffer;
  /** Whether `sector` is what was written to the sector with this index. */
  isFresh(index: number, sector: Buffer): boolean;
}

export function decodeOverwrite(payload: Buffer, length: number): Overwrite | undefined {
  if (length > MAX_WRITE || length % SECTOR !== 0) return undefined;
  const count = length / SECTOR;
  const old = Buffer.alloc(length);
  let at = count * CRC_SIZE + Math.ceil(count / 8);
  for (let index = 0; index < count; index++) {
    if (payload[count * CRC_SIZE + (index >> 3)] & (1 << (index & 7)))
      old.set(payload.subarray(at, (at += SECTOR)), index * SECTOR);
  }
  if (at !== payload.length) return undefined;
  return { old, isFresh: (index, sector) => crcOf(sector) === readU32(payload, index * CRC_SIZE) };
}
