import { isMainThread } from 'node:worker_threads';
import { DamageError } from '../../dist/core/base/errors.js';

export const job = {
  moduleUrl: import.meta.url,
  start: (failInWorker) => (number) => {
    if (failInWorker === 'exit' && !isMainThread) process.exit(1);
    if (failInWorker && !isMainThread) throw new DamageError('from a worker');
    Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 2);
    return { square: number * number, isMainThread };
  },
};
