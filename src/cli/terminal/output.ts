// Standard output and error, written synchronously: the core never yields to the event loop, so a stream would only pile up.
import { writeSync } from 'node:fs';
import { systemError } from '../../core/base/errors.js';
import { jsonText } from '../../core/base/json.js';

const DESCRIPTORS = { results: 1, messages: 2 } as const;
const FLUSH_AT = 64 * 1024;

export type Stream = keyof typeof DESCRIPTORS;
type Watcher = (stream: Stream, bytes: Uint8Array) => void;

/** The reader has gone, as with `| head`. That is no failure. */
export class OutputClosed extends Error {}

let pending = '';
let watcher: Watcher | undefined;
let needsReader = true;

/** Calls `beforeWrite` before each write. */
export function watchOutput(beforeWrite: Watcher): void {
  watcher = beforeWrite;
}

/** For a command whose job is not its output: `| head` must not end it half done. */
export function goOnWithoutReader(): void {
  needsReader = false;
}

/** oclif opens Node's streams as it loads, which makes pipes non-blocking. Polling a full one is many times slower. */
export function blockOnFullPipes(): void {
  for (const stream of [process.stdout, process.stderr])
    (stream as { _handle?: { setBlocking?(blocks: boolean): void } })._handle?.setBlocking?.(true);
}

function writeAll(stream: Stream, bytes: Uint8Array): void {
  if (bytes.length > 0) watcher?.(stream, bytes);
  for (let done = 0; done < bytes.length;) {
    try {
      done += writeSync(DESCRIPTORS[stream], bytes, done);
    } catch (error) {
      const { code } = error as NodeJS.ErrnoException;
      if (code === 'EAGAIN') Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 1);
      else if (stream === 'messages' || (code === 'EPIPE' && !needsReader)) return;
      else throw code === 'EPIPE' ? new OutputClosed() : systemError(error, 'standard output');
    }
  }
}

export function flushOutput(): void {
  const text = pending;
  pending = '';
  if (text !== '') writeAll('results', Buffer.from(text));
}

export function print(line = ''): void {
  pending += `${line}\n`;
  if (pending.length >= FLUSH_AT) flushOutput();
}

export function printBytes(bytes: Uint8Array): void {
  flushOutput();
  writeAll('results', bytes);
}

/** One line. The caller turns each 64-bit value into a string, whatever its size; a bigint becomes one anyway. */
export function printJson(value: unknown): void {
  print(jsonText(value));
}

/** A line on standard error, after the results so far. It comes even if those cannot be written. */
export function printMessage(line: string): void {
  try {
    flushOutput();
  } finally {
    writeAll('messages', Buffer.from(`${line}\n`));
  }
}
