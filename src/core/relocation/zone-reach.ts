// How far block groups are written, for zones whose pointers are unknown or are yet to be set.
import { DamageError, orDamage } from '../base/errors.js';
import { alignUp, KIB, MIB, type Physical } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import { type Device, peekBytes } from '../device/device.js';
import { type Chunk, deviceExtentLength, GroupFlag } from '../format/chunk-items.js';
import { hasLog } from '../log/log-trees.js';
import { readLog } from '../log/read-log.js';
import { ExtentTree } from '../refs/extent-tree.js';
import type { Forest } from '../tree/forest.js';
import { addressAt, stripeShare } from '../volume/layout.js';

const SECTOR = 4 * KIB;

/** Bytes are all alike if they equal themselves shifted by one. */
function isFilledWith(bytes: Buffer, value: number): boolean {
  return bytes.length === 0 || (bytes[0] === value && bytes.subarray(1).equals(bytes.subarray(0, -1)));
}

export function isZero(bytes: Buffer): boolean {
  return isFilledWith(bytes, 0);
}

/** Beyond a write pointer some drives read zeros, and others ones. */
export function looksUnwritten(bytes: Buffer): boolean {
  return isZero(bytes) || isFilledWith(bytes, 0xff);
}

/** Where the last sector that looks written ends, or `start`. */
function endOfBytes(device: Device, start: Physical, end: Physical): Physical {
  for (; end > start; end -= MIB) {
    const from = Math.max(start, end - MIB);
    const bytes = peekBytes(device, from, end - from);
    if (looksUnwritten(bytes)) continue;
    for (let length = bytes.length; length > 0; length -= SECTOR)
      if (!looksUnwritten(bytes.subarray(Math.max(length - SECTOR, 0), length))) return from + length;
  }
  return start;
}

/** Offsets count from a group's start. */
export class Reach {
  private readonly log: RangeSet;

  constructor(private readonly forest: Forest) {
    const log = hasLog(forest) ? orDamage(() => readLog(forest)) : undefined;
    this.log = !log || log instanceof DamageError ? new RangeSet() : log.footprint;
  }

  /** The end of the last extent, which is how Linux finds the pointer of a conventional zone. */
  ofExtents({ start, length }: Chunk): number {
    let end = start;
    for (const range of new ExtentTree(this.forest).ranges(start, start + length)) end = range.end;
    return Math.min(end - start, length);
  }

  /** The end of all that the last commit and its log need. */
  ofUse(chunk: Chunk): number {
    const { chunks } = this.forest.volume;
    const end = chunk.start + chunk.length;
    const logged = [...this.log.within(chunk.start, end)].at(-1)?.end;
    let reach = Math.max(this.ofExtents(chunk), (logged ?? chunk.start) - chunk.start);
    if (!chunks.hasStripeExtents(chunk)) return reach;
    for (const range of new ExtentTree(this.forest).ranges(chunk.start, end))
      reach = Math.max(reach, chunks.reachOf(chunk, range));
    // Logged data has no stripe extents, and may be anywhere.
    return logged === undefined ? reach : this.writtenAfter(chunk, reach);
  }

  /** The end of all that was ever written, as far as the first `capacity` bytes of each zone show it. */
  ofBytes(chunk: Chunk, capacity = Infinity): number {
    const used = orDamage(() => this.ofUse(chunk));
    return this.writtenAfter(chunk, used instanceof DamageError ? 0 : used, capacity);
  }

  private writtenAfter(chunk: Chunk, end: number, capacity = Infinity): number {
    const { volume } = this.forest;
    chunk.stripes.forEach(({ devid, offset }, stripe) => {
      const device = volume.members.get(devid)?.device;
      const from = offset + stripeShare(chunk, stripe, end);
      const last = device ? endOfBytes(device, from, offset + Math.min(deviceExtentLength(chunk), capacity)) : from;
      const found = last > from ? addressAt(chunk, { devid, offset: last - 1 }) : undefined;
      if (found) end = Math.max(end, found.address + 1 - chunk.start);
    });
    return alignUp(end, chunk.type & GroupFlag.DATA ? volume.sectorSize : volume.nodeSize);
  }
}
