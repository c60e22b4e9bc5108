import { fdatasyncSync, ftruncateSync, readSync, writeSync } from 'node:fs';
import { closingOnError } from '../../base/closing.js';
import { BtrkitError, calling, DamageError, systemError } from '../../base/errors.js';
import { alignDown, alignUp, GIB, KIB, MIB, type Physical } from '../../base/numbers.js';
import { hasLibc, libcFunction, WIDE_OFFSETS } from '../../host/libc.js';
import { type Device, requireWithin } from '../device.js';
import { blockGeometry, discardBlocks } from './block-device.js';
import { type FileOptions, type OpenFile, openFile } from './open-file.js';

/** Node and Linux both cap one transfer just below 2 GiB. */
const MAX_TRANSFER = GIB;
const DIRECT_TRANSFER = 4 * MIB;
/** Direct I/O on a file follows the drive below it, and this suits them all. */
const DIRECT_FILE_ALIGNMENT = 4 * KIB;
const PUNCH_HOLE_KEEP_SIZE = 3;
const WASM_PAGE = 64 * KIB;

declare const WebAssembly: { Memory: new (pages: { initial: number }) => { buffer: ArrayBuffer } };

const fallocate = libcFunction<[fd: number, mode: number, offset: number, length: number]>(
  `int fallocate${WIDE_OFFSETS}(int fd, int mode, int64_t offset, int64_t length)`,
);

let bounceBuffer: Uint8Array | undefined;

/** Direct I/O needs memory that starts at a page boundary, which in Node only that of WebAssembly does. */
function alignedMemory(length: number): Uint8Array {
  bounceBuffer ??= new Uint8Array(new WebAssembly.Memory({ initial: DIRECT_TRANSFER / WASM_PAGE }).buffer);
  return bounceBuffer.subarray(0, length);
}

/** The drive has failed to read some part of a range. */
export class DriveError extends DamageError {}

/** An image file or a block device. */
export class FileDevice implements Device {
  size: number;
  readonly sectorSize?: number;
  readonly resize?: (size: number) => void;

  protected constructor(
    readonly name: string,
    readonly file: OpenFile,
  ) {
    const { fd, stats } = file;
    const geometry = stats.isBlockDevice() ? blockGeometry(name, fd, stats) : undefined;
    this.size = geometry?.size ?? stats.size;
    this.sectorSize = geometry?.sectorSize;
    if (!geometry) this.resize = (size) => this.truncate(size);
  }

  static open(path: string, options: FileOptions = {}): FileDevice {
    const file = openFile(path, options);
    return closingOnError([file], () =>
      file.isDirect ? new DirectFileDevice(path, file) : new FileDevice(path, file),
    );
  }

  read(into: Uint8Array, offset: Physical): void {
    this.readAtLeast(into.length, into, offset);
  }

  write(data: Uint8Array, offset: Physical): void {
    this.requirePosition(offset, data.length);
    try {
      for (let done = 0; done < data.length;) {
        done += writeSync(this.file.fd, data, done, Math.min(data.length - done, MAX_TRANSFER), offset + done);
      }
    } catch (error) {
      throw systemError(error, `${this.name}, writing at ${offset}`);
    }
    this.size = Math.max(this.size, offset + data.length);
  }

  discard(offset: Physical, length: number): boolean {
    if (!hasLibc()) return false;
    if (!this.sectorSize) return fallocate(this.file.fd, PUNCH_HOLE_KEEP_SIZE, offset, length) === 0;
    const start = alignUp(offset, this.sectorSize);
    const end = alignDown(offset + length, this.sectorSize);
    if (start < end) discardBlocks(this.file.fd, start, end - start);
    return false;
  }

  flush(): void {
    calling(`${this.name}, flushing`, () => fdatasyncSync(this.file.fd));
  }

  close(): void {
    this.file.close();
  }

  protected truncate(size: number): void {
    calling(`${this.name}, changing its size to ${size}`, () => ftruncateSync(this.file.fd, size));
    this.size = size;
  }

  protected readAtLeast(needed: number, into: Uint8Array, offset: Physical): void {
    requireWithin(this, offset + needed);
    this.requirePosition(offset, needed);
    for (let done = 0; done < needed;) {
      let count: number;
      try {
        count = readSync(this.file.fd, into, done, Math.min(into.length - done, MAX_TRANSFER), offset + done);
      } catch (error) {
        const failure = systemError(error, `${this.name}, reading at ${offset + done}`);
        throw failure instanceof BtrkitError && failure.code === 'EIO' ? new DriveError(failure.message) : failure;
      }
      if (count === 0) throw new DamageError(`${this.name} has shrunk, and now ends before offset ${offset + done}`);
      done += count;
    }
  }

  /** Node takes any other number to mean the file's current position, which is its start. */
  private requirePosition(offset: Physical, length: number): void {
    if (!(offset >= 0 && Number.isInteger(offset) && Number.isSafeInteger(offset + length)))
      throw new DamageError(`${this.name} can have no offset ${offset}`);
  }
}

/** Opened with O_DIRECT, so each transfer is widened to whole sectors in aligned memory. */
class DirectFileDevice extends FileDevice {
  private readonly alignment = this.sectorSize ?? DIRECT_FILE_ALIGNMENT;

  override read(into: Uint8Array, offset: Physical): void {
    this.inWindows(into, offset, (part, window, start, skip) => {
      this.readAtLeast(skip + part.length, window, start);
      part.set(window.subarray(skip, skip + part.length));
    });
  }

  override write(data: Uint8Array, offset: Physical): void {
    const size = Math.max(this.size, offset + data.length);
    this.inWindows(data, offset, (part, window, start, skip) => {
      if (part.length < window.length)
        this.readAtLeast(Math.min(window.length, this.size - start), window.fill(0), start);
      window.set(part, skip);
      super.write(window, start);
    });
    if (this.size > size) this.truncate(size);
  }

  private inWindows(
    bytes: Uint8Array,
    offset: Physical,
    transfer: (part: Uint8Array, window: Uint8Array, start: Physical, skip: number) => void,
  ): void {
    for (let done = 0; done < bytes.length;) {
      const skip = (offset + done) % this.alignment;
      const part = bytes.subarray(done, done + DIRECT_TRANSFER - skip);
      transfer(part, alignedMemory(alignUp(skip + part.length, this.alignment)), offset + done - skip, skip);
      done += part.length;
    }
  }
}
