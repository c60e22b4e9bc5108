import { alignUp, MIB, type Physical, TIB } from '../../../base/numbers.js';
import type { Device } from '../../../device/device.js';

/** More than any source holds, and small enough that the sizes of many devices add up exactly. */
const STRETCH = 64 * TIB;
const GROWTH_STEP = 64 * MIB;
/** While a file's size is still open, it ends this far past a step. So one that any signal left behind can be told. */
const UNFINISHED_MARK = 4093;

export function hasUnfinishedSize({ size, resize }: Device): boolean {
  return resize !== undefined && size > GROWTH_STEP && size % GROWTH_STEP === UNFINISHED_MARK;
}

/**
 * A device that can pretend to have no end, so that a layout can be worked out before its size is known. A file grows
 * as it is written. What is written past `limit` is dropped: such a layout only tells how much room it would need.
 */
export class ElasticDevice implements Device {
  readonly name: string;
  readonly sectorSize: number | undefined;
  size: number;

  constructor(
    private readonly base: Device,
    /** Infinite for a file that may grow at will. */
    readonly limit: number,
    private readonly isDryRun: boolean,
  ) {
    this.name = base.name;
    this.sectorSize = base.sectorSize;
    this.size = Number.isFinite(limit) ? limit : STRETCH;
  }

  stretch(): void {
    this.size += STRETCH;
  }

  read(into: Uint8Array, offset: Physical): void {
    const present = this.isDryRun ? 0 : Math.max(this.base.size - offset, 0);
    if (present > 0) this.base.read(into.subarray(0, present), offset);
    into.fill(0, present);
  }

  write(data: Uint8Array, offset: Physical): void {
    const end = Math.min(offset + data.length, this.limit);
    if (this.isDryRun || end <= offset) return;
    if (end > this.base.size) this.base.resize?.(Math.min(alignUp(end, GROWTH_STEP) + UNFINISHED_MARK, this.limit));
    this.base.write(data.subarray(0, end - offset), offset);
  }

  discard(offset: Physical, length: number): boolean {
    const present = this.isDryRun ? 0 : Math.min(length, this.base.size - offset, this.limit - offset);
    return present > 0 && (this.base.discard?.(offset, present) ?? false);
  }

  flush(): void {
    if (!this.isDryRun) this.base.flush();
  }

  close(): void {
    this.base.close();
  }
}
