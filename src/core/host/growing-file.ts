import { closeSync, constants, fstatSync, fsyncSync, ftruncateSync, openSync, readSync, writeFileSync } from 'node:fs';
import { closingOnError } from '../base/closing.js';
import { calling, UsageError } from '../base/errors.js';

const { O_APPEND, O_CREAT, O_NONBLOCK, O_RDONLY, O_RDWR } = constants;

/** A regular file that is read in order and written at its end. */
export class GrowingFile {
  /** How much has been read. */
  position = 0;
  private readonly fd: number;

  /** With `writable`, a missing one is made. */
  constructor(
    readonly path: string,
    { writable = false } = {},
  ) {
    this.fd = calling(path, () => openSync(path, O_NONBLOCK | (writable ? O_RDWR | O_CREAT | O_APPEND : O_RDONLY)));
    closingOnError([this], () => {
      if (!fstatSync(this.fd).isFile()) throw new UsageError(`${path} is no regular file`);
    });
  }

  get isEmpty(): boolean {
    return fstatSync(this.fd).size === 0;
  }

  /** Fewer bytes at its end. */
  next(size: number): Buffer {
    const bytes = Buffer.allocUnsafe(size);
    const count = calling(this.path, () => readSync(this.fd, bytes, 0, size, this.position));
    this.position += count;
    return bytes.subarray(0, count);
  }

  truncate(size: number): void {
    calling(this.path, () => ftruncateSync(this.fd, size));
  }

  append(bytes: Buffer): void {
    calling(this.path, () => writeFileSync(this.fd, bytes));
  }

  flush(): void {
    calling(this.path, () => fsyncSync(this.fd));
  }

  close(): void {
    closeSync(this.fd);
  }
}
