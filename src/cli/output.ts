// Standard output, written synchronously: the core never yields to the event loop, so a stream would only pile up.
import { writeSync } from 'node:fs';
import { systemError } from '../core/base/errors.js';

const STDOUT = 1;
const FLUSH_AT = 64 * 1024;

/** The reader has gone, as with `| head`. That is no failure. */
export class OutputClosed extends Error {}

let pending = '';

function writeAll(bytes: Uint8Array): void {
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(STDOUT, bytes, done);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EPIPE') throw new OutputClosed();
      if (code !== 'EAGAIN') throw systemError(error, 'standard output');
      Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
    }
  }
}

export function flushOutput(): void {
  const text = pending;
  pending = '';
  if (text !== '') writeAll(Buffer.from(text));
}

export function print(line = ''): void {
  pending += `${line}\n`;
  if (pending.length >= FLUSH_AT) flushOutput();
}

export function printBytes(bytes: Uint8Array): void {
  flushOutput();
  writeAll(bytes);
}

/** One line. The caller turns each 64-bit value into a string, whatever its size; a bigint becomes one anyway. */
export function printJson(value: unknown): void {
  print(JSON.stringify(value, (_, member: unknown) => (typeof member === 'bigint' ? String(member) : member)));
}
