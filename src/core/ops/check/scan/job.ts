// The work of a check that is spread over threads.
import { silentObserver } from '../../../base/observer.js';
import type { Job, WorkerPool } from '../../../base/workers/worker-pool.js';
import type { ImageSource } from '../../../device/open-devices.js';
import type { LeafRun } from '../../../refs/tree-map.js';
import type { Forest } from '../../../tree/forest.js';
import { openImage } from '../../../recovery/open-forest.js';
import { Coverage } from '../data/coverage.js';
import { type DataSpan, DataVerifier, type ParitySpan } from '../data/data-verifier.js';
import type { Finding } from '../report/findings.js';
import { LeafScanner, type ScanResult } from './leaf-scanner.js';

export interface Setup {
  readonly source: ImageSource;
  readonly coverage: Float64Array;
}

export type Task = { leaves: readonly LeafRun[] } | { data: readonly DataSpan[] } | { parity: readonly ParitySpan[] };
export type Result = ScanResult | Finding[];

export type CheckPool = WorkerPool<Setup, Task, Result>;

export function taskHandler(forest: Forest, coverage: Coverage): (task: Task) => Result {
  const scanner = new LeafScanner(forest, coverage);
  const verifier = new DataVerifier(forest.volume);
  return (task) => {
    if ('leaves' in task) return scanner.scan(task.leaves);
    return 'data' in task ? verifier.verifyData(task.data) : verifier.verifyParity(task.parity);
  };
}

export const job: Job<Setup, Task, Result> = {
  moduleUrl: new URL('./job.js', import.meta.url).href,
  start: ({ source, coverage }) => taskHandler(openImage(source, 'read', silentObserver), new Coverage(coverage)),
};

/** Groups things until their weights add up to `limit`. */
export function* batches<T>(things: Iterable<T>, weigh: (thing: T) => number, limit: number): Generator<T[]> {
  let batch: T[] = [];
  let weight = 0;
  for (const thing of things) {
    batch.push(thing);
    if ((weight += weigh(thing)) < limit) continue;
    yield batch;
    [batch, weight] = [[], 0];
  }
  if (batch.length > 0) yield batch;
}
