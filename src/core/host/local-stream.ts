import { closeSync, fstatSync, openSync, readSync, statSync } from 'node:fs';
import { type ByteString, display, toBuffer } from '../base/byte-string.js';
import { closing } from '../base/closing.js';
import { calling, systemError, unixError } from '../base/errors.js';
import { MIB } from '../base/numbers.js';

const STDIN = 0;
const MAX_WHOLE_MIB = 256;

/** A pipe or a device, which can only be read from start to end. */
export function isLocalStream(path: ByteString): boolean {
  const stats = calling(display(path), () => statSync(toBuffer(path)));
  return !stats.isFile() && !stats.isDirectory();
}

export type ByteStream = Pick<LocalStream, 'name' | 'knownSize' | 'read' | 'close'>;

/** Reads a local file of any kind, or with `-` standard input, once through. */
export class LocalStream {
  readonly name: string;
  /** Zero where only reading can tell. */
  readonly knownSize: number;
  private readonly fd: number;
  private hasEnded = false;

  constructor(path: ByteString) {
    this.name = path === '-' ? 'standard input' : display(path);
    this.fd = path === '-' ? STDIN : calling(this.name, () => openSync(toBuffer(path), 'r'));
    const stats = calling(this.name, () => fstatSync(this.fd));
    // Standard input may have been read in part.
    this.knownSize = stats.isFile() && path !== '-' ? stats.size : 0;
    if (!stats.isDirectory()) return;
    this.close();
    throw unixError('EISDIR', this.name);
  }

  /** Fills `into` unless the end comes first, and returns the part that it filled. */
  read(into: Buffer): Buffer {
    let done = 0;
    while (done < into.length && !this.hasEnded) {
      try {
        const count = readSync(this.fd, into, done, into.length - done, null);
        this.hasEnded = count === 0;
        done += count;
      } catch (error) {
        if ((error as NodeJS.ErrnoException).code !== 'EAGAIN') throw systemError(error, this.name);
        Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      }
    }
    return into.subarray(0, done);
  }

  /** Closes it too. */
  readAll(): Buffer {
    return closing([this], () => {
      const pieces: Buffer[] = [];
      while (!this.hasEnded) {
        if (pieces.push(this.read(Buffer.allocUnsafe(MIB))) > MAX_WHOLE_MIB) throw unixError('EFBIG', this.name);
      }
      return Buffer.concat(pieces);
    });
  }

  close(): void {
    if (this.fd !== STDIN) closeSync(this.fd);
  }
}
