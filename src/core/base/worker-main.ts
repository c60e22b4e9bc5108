// What each thread of a WorkerPool runs.
import { type TransferListItem, workerData } from 'node:worker_threads';
import { BtrkitError } from './errors.js';
import type { Job, Reply, WorkerSetup } from './worker-pool.js';

const { moduleUrl, setup, port, signal } = workerData as WorkerSetup;

function send(reply: Reply<unknown>, transfers?: TransferListItem[]): void {
  port.postMessage(reply, transfers);
  Atomics.add(signal, 0, 1);
  Atomics.notify(signal, 0);
}

void import(moduleUrl).then(({ job }: { job: Job<unknown, unknown, unknown> }) => {
  const handle = job.start(setup);
  port.on('message', (task: unknown) => {
    try {
      const result = handle(task);
      send({ result }, job.transfers?.(result));
    } catch (error) {
      const known = error instanceof BtrkitError ? error : undefined;
      send({
        error: {
          code: known?.code,
          message: error instanceof Error ? error.message : String(error),
          hint: known?.hint,
        },
      });
    }
  });
  send({ result: 'ready' });
});
