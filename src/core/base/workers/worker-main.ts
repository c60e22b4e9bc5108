// What each of the WorkerThreads runs.
import { type TransferListItem, workerData } from 'node:worker_threads';
import { adviceOf, BtrkitError, hostError } from '../errors.js';
import type { Job } from './worker-pool.js';
import type { Order, Reply, WorkerSetup } from './worker-threads.js';

type AnyJob = Job<unknown, unknown, unknown>;

const { port, signal } = workerData as WorkerSetup;
let job: AnyJob;
let handle: (task: unknown) => unknown;

function send(reply: Reply<unknown>, transfers?: TransferListItem[]): void {
  port.postMessage(reply, transfers);
  Atomics.add(signal, 0, 1);
  Atomics.notify(signal, 0);
}

async function obey(order: Order): Promise<void> {
  try {
    if ('task' in order) {
      const result = handle(order.task);
      return send({ result }, job.transfers?.(result));
    }
    ({ job } = (await import(order.moduleUrl)) as { job: AnyJob });
    handle = job.start(order.setup);
    send({ result: 'ready' });
  } catch (thrown) {
    const error = hostError(thrown);
    const known = error instanceof BtrkitError ? error : undefined;
    const message = error instanceof Error ? error.message : String(error);
    send({ error: { code: known?.code, message, advice: known && adviceOf(known) } });
  }
}

let earlier = Promise.resolve();
port.on('message', (order: Order) => (earlier = earlier.then(() => obey(order))));
