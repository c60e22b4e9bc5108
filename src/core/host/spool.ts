import { closeSync, mkdtempSync, openSync, readSync, rmSync, writeSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { invariant, systemError } from '../base/errors.js';
import { KIB } from '../base/numbers.js';

const PAGE_SIZE = 64 * KIB;

function openNameless(): number {
  const folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
  try {
    return openSync(join(folder, 'spool'), 'wx+');
  } finally {
    rmSync(folder, { recursive: true });
  }
}

/** Bytes that are appended now and read later. Beyond `memoryLimit`, they go to a temporary file. */
export class Spool {
  length = 0;
  private readonly kept: Buffer[] = [];
  private tail = Buffer.allocUnsafeSlow(PAGE_SIZE);
  private readonly cache = { index: -1, bytes: Buffer.allocUnsafeSlow(PAGE_SIZE) };
  private fd: number | undefined;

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
    if (this.fd !== undefined) closeSync(this.fd);
    this.fd = undefined;
  }

  private retireTail(): void {
    if (this.length <= this.memoryLimit) {
      this.kept.push(this.tail);
      this.tail = Buffer.allocUnsafeSlow(PAGE_SIZE);
      return;
    }
    this.transfer(writeSync, this.tail, this.length / PAGE_SIZE - 1);
  }

  private page(index: number): Buffer {
    if (index < this.kept.length) return this.kept[index];
    if ((index + 1) * PAGE_SIZE > this.length) return this.tail;
    if (this.cache.index !== index) this.transfer(readSync, this.cache.bytes, index);
    this.cache.index = index;
    return this.cache.bytes;
  }

  private transfer(
    call: (fd: number, page: Buffer, at: number, length: number, position: number) => number,
    page: Buffer,
    index: number,
  ): void {
    const position = (index - this.kept.length) * PAGE_SIZE;
    try {
      this.fd ??= openNameless();
      for (let done = 0, count; done < PAGE_SIZE; done += count) {
        count = call(this.fd, page, done, PAGE_SIZE - done, position + done);
        invariant(count > 0, 'a file without a name keeps its size');
      }
    } catch (error) {
      throw systemError(error, `a temporary file in ${tmpdir()} (TMPDIR names another folder)`);
    }
  }
}
