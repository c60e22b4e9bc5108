import type { Physical } from '../base/numbers.js';

/** A file, a drive, or a view of one. Reads and writes are whole or they throw, and take any offset and length. */
export interface Device {
  /** For messages. */
  readonly name: string;
  readonly size: number;
  /** Throws a DamageError for what lies past the end or on a bad sector, so that callers try another copy. */
  read(into: Uint8Array, offset: Physical): void;
  write(data: Uint8Array, offset: Physical): void;
  /** Returns when all that was written would survive a power cut. */
  flush(): void;
  close(): void;
}

export function readBytes(device: Device, offset: Physical, length: number): Buffer {
  const bytes = Buffer.allocUnsafe(length);
  device.read(bytes, offset);
  return bytes;
}
