import { copyBytes } from '../base/copy-bytes.js';
import { alignDown, type Logical, MIB } from '../base/numbers.js';
import type { Chunk } from '../format/chunk-items.js';
import { rowLength } from './layout.js';

interface Run {
  start: Logical;
  length: number;
  readonly bytes: Buffer;
}

const RUN_SIZE = MIB;
const MAX_RUNS = 8;

/** Joins writes that follow each other in a chunk, into few system calls and whole rows of stripes. */
export class WriteBuffer {
  private readonly runs = new Map<Chunk, Run>();

  constructor(private readonly output: (chunk: Chunk, address: Logical, data: Uint8Array) => void) {}

  write(chunk: Chunk, address: Logical, data: Uint8Array): void {
    let run = this.runs.get(chunk);
    if (!run) {
      if (this.runs.size >= MAX_RUNS) this.drain();
      run = { start: address, length: 0, bytes: Buffer.allocUnsafeSlow(RUN_SIZE + rowLength(chunk)) };
      this.runs.set(chunk, run);
    }
    if (run.start + run.length !== address) this.emit(chunk, run, address);
    for (let done = 0; done < data.length;) {
      const end = chunk.start + alignDown(run.start - chunk.start + run.bytes.length, rowLength(chunk));
      const part = data.subarray(done, end - address);
      done += part.length;
      if (part.length === end - run.start) {
        this.output(chunk, run.start, part);
      } else {
        copyBytes(part, run.bytes, run.length);
        run.length += part.length;
      }
      if (address + done === end) this.emit(chunk, run, end);
    }
  }

  /** Writes out what waits for a chunk, if a read of the given range would miss it. */
  drainRange(chunk: Chunk, address: Logical, length: number): void {
    const run = this.runs.get(chunk);
    if (run && address < run.start + run.length && run.start < address + length)
      this.emit(chunk, run, run.start + run.length);
  }

  drain(): void {
    for (const [chunk, run] of this.runs) this.emit(chunk, run, run.start);
    this.runs.clear();
  }

  private emit(chunk: Chunk, run: Run, nextStart: Logical): void {
    if (run.length > 0) this.output(chunk, run.start, run.bytes.subarray(0, run.length));
    run.start = nextStart;
    run.length = 0;
  }
}
