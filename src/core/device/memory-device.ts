import { DamageError, invariant } from '../base/errors.js';
import { alignDown, type Physical } from '../base/numbers.js';
import type { Device } from './device.js';

const PAGE_SIZE = 4096;

/** Keeps what is written in memory. Under that lies `base`, which is never written, or else zeros. */
export class MemoryDevice implements Device {
  /** What was written, by offset, in whole pages. */
  readonly pages = new Map<Physical, Buffer>();

  constructor(
    readonly name: string,
    readonly size: number,
    private readonly base?: Device,
  ) {}

  static over(base: Device): MemoryDevice {
    return new MemoryDevice(base.name, base.size, base);
  }

  read(into: Uint8Array, offset: Physical): void {
    const end = offset + into.length;
    if (end > this.size) throw new DamageError(`${this.name} ends at ${this.size}, before offset ${end}`);
    let unread = offset;
    for (let start = alignDown(offset, PAGE_SIZE); start < end; start += PAGE_SIZE) {
      const page = this.pages.get(start);
      if (!page) continue;
      const from = Math.max(start, offset);
      this.readBase(into.subarray(unread - offset, from - offset), unread);
      unread = from + page.copy(into, from - offset, from - start);
    }
    this.readBase(into.subarray(unread - offset), unread);
  }

  write(data: Uint8Array, offset: Physical): void {
    const end = offset + data.length;
    invariant(end <= this.size, 'writes stay inside the device');
    for (let start = alignDown(offset, PAGE_SIZE); start < end; start += PAGE_SIZE) {
      const from = Math.max(start, offset);
      const part = data.subarray(from - offset, start + PAGE_SIZE - offset);
      let page = this.pages.get(start);
      if (!page) {
        page = Buffer.alloc(Math.min(PAGE_SIZE, this.size - start));
        if (part.length < page.length) this.readBase(page, start);
        this.pages.set(start, page);
      }
      page.set(part, from - start);
    }
  }

  flush(): void {}

  close(): void {
    this.base?.close();
  }

  private readBase(into: Uint8Array, offset: Physical): void {
    if (this.base && into.length > 0) this.base.read(into, offset);
    else into.fill(0);
  }
}
