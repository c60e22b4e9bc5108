import { DamageError, invariant } from '../../base/errors.js';
import { alignDown, MIB, type Physical } from '../../base/numbers.js';
import { type Range, RangeSet } from '../../base/ranges.js';
import type { Scratch } from '../../base/sorted-table.js';
import { openScratchFile } from '../../host/scratch-file.js';
import { type Device, requireWithin } from '../device.js';
import { readAround } from '../read-around.js';

const PAGE_SIZE = 4096;
const MAX_MEMORY = 256 * MIB;

/** Keeps what is written in memory, and over `base` all but the first `memory` bytes in a temporary file. Under that lies `base`, which is never written, or else zeros. */
export class MemoryDevice implements Device {
  /** What was written, by offset, in whole pages. */
  readonly pages = new Map<Physical, Buffer>();
  readonly sectorSize?: number;
  readonly resize?: (size: number) => void;
  /** By offset, where in the temporary file each further page is. */
  private readonly spilled = new Map<Physical, number>();
  /** What was written over ranges that the base cannot read. */
  private readonly mended = new RangeSet();
  /** What the base could not give of the pages that were written in part. */
  private readonly unread = new RangeSet();
  private scratch: Scratch | undefined;
  private scratchEnd = 0;
  /** What a resize has cut off stays zero when the device grows again. */
  private baseEnd: Physical;

  constructor(
    readonly name: string,
    public size: number,
    private readonly base?: Device,
    private readonly memory = MAX_MEMORY,
  ) {
    this.sectorSize = base?.sectorSize;
    this.baseEnd = base?.size ?? 0;
    if (!base || base.resize) this.resize = (newSize) => this.setSize(newSize);
  }

  static over(base: Device, memory = MAX_MEMORY): MemoryDevice {
    return new MemoryDevice(base.name, base.size, base, Math.min(memory, MAX_MEMORY));
  }

  read(into: Uint8Array, offset: Physical): void {
    const end = offset + into.length;
    requireWithin(this, end);
    const [gap] = this.unread.count > 0 ? this.unread.within(offset, end) : [];
    if (gap) throw new DamageError(`offset ${gap.start} of ${this.name} cannot be read`);
    let unread = offset;
    for (let start = alignDown(offset, PAGE_SIZE); start < end; start += PAGE_SIZE) {
      const page = this.pageAt(start);
      if (!page) continue;
      const from = Math.max(start, offset);
      this.readBase(into.subarray(unread - offset, from - offset), unread);
      unread = from + page.copy(into, from - offset, from - start);
    }
    this.readBase(into.subarray(unread - offset), unread);
  }

  knownMissing(start: Physical, end: Physical): Range[] {
    const missing = this.base?.knownMissing?.(start, Math.min(end, this.baseEnd)) ?? [];
    return missing.flatMap((range) => [...this.mended.gaps(range.start, range.end)]);
  }

  write(data: Uint8Array, offset: Physical): void {
    const end = offset + data.length;
    invariant(end <= this.size, 'writes stay inside the device');
    for (let start = alignDown(offset, PAGE_SIZE); start < end; start += PAGE_SIZE) {
      const from = Math.max(start, offset);
      const part = data.subarray(from - offset, start + PAGE_SIZE - offset);
      let page = this.pageAt(start);
      if (!page) {
        page = Buffer.alloc(PAGE_SIZE);
        if (part.length < page.length) this.fillPage(page, start);
      }
      page.set(part, from - start);
      this.keep(start, page);
    }
    this.unread.remove(offset, end);
    for (const range of this.knownMissing(offset, end)) this.mended.add(range.start, range.end);
  }

  flush(): void {}

  close(): void {
    this.scratch?.close();
    this.base?.close();
  }

  private pageAt(start: Physical): Buffer | undefined {
    const at = this.spilled.get(start);
    if (at === undefined) return this.pages.get(start);
    const page = Buffer.allocUnsafe(PAGE_SIZE);
    this.scratch?.read(page, at);
    return page;
  }

  private keep(start: Physical, page: Buffer): void {
    const hasRoom = !this.base || this.pages.has(start) || this.pages.size * PAGE_SIZE < this.memory;
    if (hasRoom && !this.spilled.has(start)) return void this.pages.set(start, page);
    const at = this.spilled.get(start) ?? (this.scratchEnd += PAGE_SIZE) - PAGE_SIZE;
    this.spilled.set(start, at);
    (this.scratch ??= openScratchFile()).write(page, at);
  }

  private setSize(size: number): void {
    const last = alignDown(size, PAGE_SIZE);
    const cut = this.pageAt(last);
    if (cut) this.keep(last, cut.fill(0, size - last));
    for (const kept of [this.pages, this.spilled])
      for (const start of kept.keys()) if (start >= size) kept.delete(start);
    this.baseEnd = Math.min(this.baseEnd, size);
    this.size = size;
  }

  private fillPage(page: Buffer, start: Physical): void {
    if (!this.base || start >= this.baseEnd) return;
    for (const range of readAround(this.base, page.subarray(0, this.baseEnd - start), start))
      this.unread.add(range.start, range.end);
  }

  private readBase(into: Uint8Array, offset: Physical): void {
    const part = into.subarray(0, Math.max(this.baseEnd - offset, 0));
    if (part.length > 0) this.base?.read(part, offset);
    into.fill(0, part.length);
  }
}
