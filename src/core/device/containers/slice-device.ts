import { BtrkitError } from '../../base/errors.js';
import type { Physical } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import { type Device, requireWithin } from '../device.js';

/** A part of a device, such as a partition. No byte outside it can be reached. */
export class SliceDevice implements Device {
  readonly size: number;
  readonly sectorSize?: number;

  constructor(
    readonly name: string,
    readonly base: Device,
    readonly start: Physical,
    length = Infinity,
  ) {
    this.size = Math.max(Math.min(length, base.size - start), 0);
    this.sectorSize = base.sectorSize;
  }

  read(into: Uint8Array, offset: Physical): void {
    requireWithin(this, offset + into.length);
    this.base.read(into, this.start + offset);
  }

  knownMissing(start: Physical, end: Physical): Range[] {
    const missing = this.base.knownMissing?.(this.start + start, this.start + Math.min(end, this.size)) ?? [];
    return missing.map((range) => ({ start: range.start - this.start, end: range.end - this.start }));
  }

  write(data: Uint8Array, offset: Physical): void {
    this.base.write(data, this.placeOfWrite(offset, data.length));
  }

  discard(offset: Physical, length: number): boolean {
    return this.base.discard?.(this.placeOfWrite(offset, length), length) ?? false;
  }

  flush(): void {
    this.base.flush();
  }

  close(): void {
    this.base.close();
  }

  private placeOfWrite(offset: Physical, length: number): Physical {
    if (offset >= 0 && offset + length <= this.size) return this.start + offset;
    throw new BtrkitError('ENOSPC', `${this.name} ends at ${this.size}, so nothing can be written at ${offset}`);
  }
}

/** The path of the whole file or drive in which a writable device lies. */
export function diskPathOf(device: Device): string {
  return device instanceof SliceDevice ? device.base.name : device.name;
}
