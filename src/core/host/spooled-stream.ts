import type { ByteString } from '../base/byte-string.js';
import { MIB } from '../base/numbers.js';
import type { Observer } from '../base/observer.js';
import { type ByteStream, LocalStream } from './local-stream.js';
import { Spool } from './spool.js';

const SPOOL_MEMORY = 8 * MIB;

/** All that came through a pipe, kept so that it can be read more than once. */
export class SpooledStream {
  private readonly spool = new Spool(SPOOL_MEMORY);
  private readonly name: string;

  constructor(path: ByteString, observer: Observer) {
    const stream = new LocalStream(path);
    this.name = stream.name;
    try {
      const room = Buffer.allocUnsafeSlow(MIB);
      for (let part; (part = stream.read(room)).length > 0;) {
        this.spool.append(part);
        observer.progress(`Reading ${this.name}`, this.spool.length, undefined, 'bytes');
      }
    } catch (error) {
      this.close();
      throw error;
    } finally {
      stream.close();
    }
  }

  /** From the start. */
  open(): ByteStream {
    const { name, spool } = this;
    let position = 0;
    const read = (into: Buffer): Buffer => {
      const length = Math.min(into.length, spool.length - position);
      spool.copyTo(into, 0, position, length);
      position += length;
      return into.subarray(0, length);
    };
    return { name, knownSize: spool.length, read, close() {} };
  }

  close(): void {
    this.spool.close();
  }
}
