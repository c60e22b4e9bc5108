import { closeSync, fdatasyncSync, fstatSync, openSync, readSync, writeSync } from 'node:fs';
import { BtrkitError, DamageError, systemError, unixError } from '../base/errors.js';
import { GIB, type Physical } from '../base/numbers.js';
import type { Device } from './device.js';

/** Node and Linux both cap one transfer just below 2 GiB. */
const MAX_TRANSFER = GIB;

export class FileDevice implements Device {
  private constructor(
    readonly name: string,
    private readonly fd: number,
    readonly size: number,
  ) {}

  static open(path: string, writable: boolean): FileDevice {
    try {
      const fd = openSync(path, writable ? 'r+' : 'r');
      const stats = fstatSync(fd);
      if (!stats.isDirectory()) return new FileDevice(path, fd, stats.size);
      closeSync(fd);
      throw unixError('EISDIR', path, 'Name an image file or a device.');
    } catch (error) {
      throw systemError(error, path);
    }
  }

  read(into: Uint8Array, offset: Physical): void {
    for (let done = 0; done < into.length;) {
      let count: number;
      try {
        count = readSync(this.fd, into, done, Math.min(into.length - done, MAX_TRANSFER), offset + done);
      } catch (error) {
        const failure = systemError(error, `${this.name}, reading at ${offset + done}`);
        throw failure instanceof BtrkitError && failure.code === 'EIO' ? new DamageError(failure.message) : failure;
      }
      if (count === 0)
        throw new DamageError(`${this.name} ends at ${this.size}, before offset ${offset + into.length}`);
      done += count;
    }
  }

  write(data: Uint8Array, offset: Physical): void {
    try {
      for (let done = 0; done < data.length;) {
        done += writeSync(this.fd, data, done, Math.min(data.length - done, MAX_TRANSFER), offset + done);
      }
    } catch (error) {
      throw systemError(error, `${this.name}, writing at ${offset}`);
    }
  }

  flush(): void {
    try {
      fdatasyncSync(this.fd);
    } catch (error) {
      throw systemError(error, `${this.name}, flushing`);
    }
  }

  close(): void {
    closeSync(this.fd);
  }
}
