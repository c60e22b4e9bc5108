// Turns the parts of a tree dump into output, on all cores.
import { MIB, type U64 } from '../../../base/numbers.js';
import { type Job, WorkerPool } from '../../../base/workers/worker-pool.js';
import { TreeBlock } from '../../../format/tree-block.js';
import type { DumpStyle } from '../items/item-view.js';
import { BlockPrinter, type KeyRange } from './print-block.js';
import { TextSink } from './text-sink.js';

/** A block, or what stands between blocks: lines of text, and the object that says the same in JSON. */
export type Part =
  | { readonly tree: U64; readonly block: Uint8Array }
  | { readonly text: string; readonly json: object; readonly isDamage?: boolean };

export interface Printed {
  readonly output: Uint8Array<ArrayBuffer>;
  /** How many damaged blocks and malformed items it tells of. */
  readonly faults: number;
}

interface Setup {
  readonly style: DumpStyle;
  readonly range: KeyRange | undefined;
}

const BATCH_BYTES = MIB / 2;
const USUAL_GROWTH = 3;

export const job: Job<Setup, Part[], Printed> = {
  moduleUrl: new URL('./print-job.js', import.meta.url).href,
  start:
    ({ style, range }) =>
    (parts) => {
      const out = new TextSink(BATCH_BYTES * USUAL_GROWTH);
      const printer = new BlockPrinter(out, style, range);
      let damagedBlocks = 0;
      for (const part of parts) {
        if ('block' in part) {
          const { buffer, byteOffset, length } = part.block;
          printer.print(new TreeBlock(Buffer.from(buffer, byteOffset, length)), part.tree);
          continue;
        }
        if (part.isDamage) damagedBlocks++;
        if (style.json) out.putJson(part.json);
        else out.put`${part.text}\n`;
      }
      return { output: out.result(), faults: damagedBlocks + printer.malformedItems };
    },
  transfers: ({ output }) => [output.buffer],
};

function* batches(parts: Iterable<Part>): Generator<Part[]> {
  let batch: Part[] = [];
  let size = 0;
  for (const part of parts) {
    batch.push(part);
    size += 'block' in part ? part.block.length : part.text.length;
    if (size < BATCH_BYTES) continue;
    yield batch;
    [batch, size] = [[], 0];
  }
  yield batch;
}

export function* printParts(parts: Iterable<Part>, setup: Setup, threads?: number): Generator<Printed> {
  const pool = new WorkerPool(job, setup, { threads });
  try {
    yield* pool.map(batches(parts));
  } finally {
    pool.close();
  }
}
