import type { Range } from '../base/ranges.js';
import { DamageError, orDamage } from '../base/errors.js';
import type { Physical } from '../base/numbers.js';
import type { Zones } from './zoned/zones.js';

/** A file, a drive, or a view of one. Reads and writes are whole or they throw, and take any offset and length. */
export interface Device {
  /** For messages. */
  readonly name: string;
  readonly size: number;
  /** The least that a drive can write. A file has none. */
  readonly sectorSize?: number;
  readonly zones?: Zones;
  /** Of a btrfs-image dump, which has no places on devices: its tree blocks, at their logical addresses. */
  readonly metadump?: Device;
  /** Throws a DamageError for what lies past the end or on a bad sector, so that callers try another copy. */
  read(into: Uint8Array, offset: Physical): void;
  /** What `read` is known to fail on within a range, in order. It reads nothing. */
  knownMissing?(start: Physical, end: Physical): Range[];
  write(data: Uint8Array, offset: Physical): void;
  /** Returns when all that was written would survive a power cut. */
  flush(): void;
  close(): void;
  /** Only a whole image file has this. What it gains reads as zeros. */
  resize?(size: number): void;
  /** Gives up the contents of a range, as far as the device can. Returns whether it now reads as zeros. */
  discard?(offset: Physical, length: number): boolean;
}

export function readBytes(device: Device, offset: Physical, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  device.read(bytes, offset);
  return bytes;
}

/** For looking at what a device may hold: what cannot be read counts as zeros. */
export function peekBytes(device: Device, offset: Physical, length: number): Buffer {
  const bytes = Buffer.alloc(length);
  if (offset < 0 || offset >= device.size) return bytes;
  return orDamage(() => device.read(bytes.subarray(0, device.size - offset), offset)) ? bytes.fill(0) : bytes;
}

/** Throws unless the device reaches up to `end`. */
export function requireWithin({ name, size }: Device, end: Physical): void {
  if (end > size) throw new DamageError(`${name} is truncated: it ends at ${size}, before offset ${end}`);
}
