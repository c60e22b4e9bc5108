import { invariant } from '../base/errors.js';
import { KIB } from '../base/numbers.js';
import type { Scratch } from '../base/sorted-table.js';
import { openScratchFile } from './scratch-file.js';

const PAGE_SIZE = 64 * KIB;

/** Bytes that are appended now and read later. Beyond `memoryLimit`, they go to a temporary file. */
export class Spool {
  length = 0;
  private readonly kept: Buffer[] = [];
  private tail = Buffer.allocUnsafeSlow(PAGE_SIZE);
  private readonly cache = { index: -1, bytes: Buffer.allocUnsafeSlow(PAGE_SIZE) };
  private file: Scratch | undefined;

  constructor(private readonly memoryLimit: number) {}

  /** Returns where the bytes are. */
  append(bytes: Uint8Array): number {
    for (let done = 0; done < bytes.length;) {
      const part = bytes.subarray(done, done + PAGE_SIZE - (this.length % PAGE_SIZE));
      this.tail.set(part, this.length % PAGE_SIZE);
      done += part.length;
      this.length += part.length;
      if (this.length % PAGE_SIZE === 0) this.retireTail();
    }
    return this.length - bytes.length;
  }

  copyTo(target: Uint8Array, targetAt: number, position: number, length: number): void {
    invariant(position + length <= this.length, 'only what was appended is read');
    for (let done = 0; done < length;) {
      const inPage = (position + done) % PAGE_SIZE;
      const page = this.page((position + done - inPage) / PAGE_SIZE);
      done += page.copy(target, targetAt + done, inPage, inPage + length - done);
    }
  }

  close(): void {
    this.file?.close();
  }

  private retireTail(): void {
    if (this.length <= this.memoryLimit) {
      this.kept.push(this.tail);
      this.tail = Buffer.allocUnsafeSlow(PAGE_SIZE);
      return;
    }
    (this.file ??= openScratchFile()).write(this.tail, this.length - (this.kept.length + 1) * PAGE_SIZE);
  }

  private page(index: number): Buffer {
    if (index < this.kept.length) return this.kept[index];
    if ((index + 1) * PAGE_SIZE > this.length) return this.tail;
    if (this.cache.index !== index) this.file?.read(this.cache.bytes, (index - this.kept.length) * PAGE_SIZE);
    this.cache.index = index;
    return this.cache.bytes;
  }
}
