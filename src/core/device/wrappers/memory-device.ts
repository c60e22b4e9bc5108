import { invariant } from '../../base/errors.js';
import { alignDown, type Physical } from '../../base/numbers.js';
import { type Device, requireWithin } from '../device.js';

const PAGE_SIZE = 4096;

/** Keeps what is written in memory. Under that lies `base`, which is never written, or else zeros. */
export class MemoryDevice implements Device {
  /** What was written, by offset, in whole pages. */
  readonly pages = new Map<Physical, Buffer>();
  readonly sectorSize?: number;
  readonly resize?: (size: number) => void;
  /** What a resize has cut off stays zero when the device grows again. */
  private baseEnd: Physical;

  constructor(
    readonly name: string,
    public size: number,
    private readonly base?: Device,
  ) {
    this.sectorSize = base?.sectorSize;
    this.baseEnd = base?.size ?? 0;
    if (!base || base.resize) this.resize = (newSize) => this.setSize(newSize);
  }

  static over(base: Device): MemoryDevice {
    return new MemoryDevice(base.name, base.size, base);
  }

  read(into: Uint8Array, offset: Physical): void {
    const end = offset + into.length;
    requireWithin(this, end);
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
        page = Buffer.alloc(PAGE_SIZE);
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

  private setSize(size: number): void {
    for (const [start, page] of this.pages) {
      if (start >= size) this.pages.delete(start);
      else if (start + PAGE_SIZE > size) page.fill(0, size - start);
    }
    this.baseEnd = Math.min(this.baseEnd, size);
    this.size = size;
  }

  private readBase(into: Uint8Array, offset: Physical): void {
    const part = into.subarray(0, Math.max(this.baseEnd - offset, 0));
    if (part.length > 0) this.base?.read(part, offset);
    into.fill(0, part.length);
  }
}
