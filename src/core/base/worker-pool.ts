import { availableParallelism } from 'node:os';
import {
  MessageChannel,
  type MessagePort,
  receiveMessageOnPort,
  type TransferListItem,
  Worker,
} from 'node:worker_threads';
import { BtrkitError, DamageError } from './errors.js';

/**
 * Work that any thread can do. It must be the export named `job` of the module at `moduleUrl`. Setup, tasks and
 * results cross threads as structured clones, so a Buffer arrives as a plain Uint8Array.
 */
export interface Job<Setup, Task, Result> {
  readonly moduleUrl: string;
  /** Called once in each thread. */
  start(setup: Setup): (task: Task) => Result;
  /** The buffers that are handed over with a result, instead of being copied. */
  transfers?(result: Result): TransferListItem[];
}

export interface PoolOptions<Task, Result> {
  /** Including the calling thread. By default, one for each core. */
  readonly threads?: number;
  /** Does tasks in the calling thread, where that already has what `start` would set up. */
  readonly local?: (task: Task) => Result;
}

export type Reply<Result> = { result: Result } | { error: { code?: string; message: string; hint?: string } };

export interface WorkerSetup {
  readonly moduleUrl: string;
  readonly setup: unknown;
  readonly port: MessagePort;
  /** Counts the messages that the workers have sent. */
  readonly signal: Int32Array;
}

interface Slot<Result> {
  reply?: Reply<Result>;
}

interface Helper<Result> {
  readonly worker: Worker;
  readonly port: MessagePort;
  readonly waiting: Slot<Result>[];
  isReady: boolean;
}

/** A worker takes about this long to start, so a job that is over sooner starts none. */
const SOLO_MILLISECONDS = 60;
const TASKS_PER_WORKER = 3;

/** Spreads tasks over threads without leaving synchronous code. The calling thread works too. */
export class WorkerPool<Setup, Task, Result> {
  private readonly helpers: Helper<Result>[] = [];
  private readonly signal = new Int32Array(new SharedArrayBuffer(4));
  private readonly threads: number;
  private local: ((task: Task) => Result) | undefined;
  private soloTime = 0;

  constructor(
    private readonly job: Job<Setup, Task, Result>,
    private readonly setup: Setup,
    options: PoolOptions<Task, Result> = {},
  ) {
    this.threads = options.threads ?? availableParallelism();
    this.local = options.local;
  }

  /** The results, in the order of the tasks. It reads only a few tasks ahead; each should take some milliseconds. */
  map(tasks: Iterable<Task>): Generator<Result> {
    return this.drain(tasks, []);
  }

  /**
   * For a caller with other work to do. Each call of `feed` hands tasks to the workers that have room, and gives the
   * results that are ready. `finish` gives the rest, with the calling thread at work too. The order is that of the tasks.
   */
  background(tasks: IterableIterator<Task>): { feed(): Result[]; finish(): Generator<Result> } {
    const slots: Slot<Result>[] = [];
    const feed = (): Result[] => {
      this.startHelpers();
      for (let next; this.idleHelper() && !(next = tasks.next()).done;) slots.push(this.dispatch(next.value));
      const ready: Result[] = [];
      while (slots[0]?.reply) ready.push(this.awaitFirst(slots));
      return ready;
    };
    return { feed, finish: () => this.drain(tasks, slots) };
  }

  close(): void {
    for (const { worker, port } of this.helpers.splice(0)) {
      port.close();
      void worker.terminate();
    }
  }

  private *drain(tasks: Iterable<Task>, slots: Slot<Result>[]): Generator<Result> {
    for (const task of tasks) {
      slots.push(this.dispatch(task));
      while (slots[0]?.reply || slots.length >= 2 * this.threads * TASKS_PER_WORKER) yield this.awaitFirst(slots);
    }
    while (slots.length > 0) yield this.awaitFirst(slots);
  }

  private startHelpers(): void {
    while (this.helpers.length < this.threads - 1) this.helpers.push(this.spawn());
  }

  private idleHelper(): Helper<Result> | undefined {
    this.collect();
    return this.helpers.find(({ isReady, waiting }) => isReady && waiting.length < TASKS_PER_WORKER);
  }

  private dispatch(task: Task): Slot<Result> {
    const slot: Slot<Result> = {};
    const helper = this.idleHelper();
    if (helper) {
      helper.port.postMessage(task);
      helper.waiting.push(slot);
      return slot;
    }
    if (this.soloTime > SOLO_MILLISECONDS) this.startHelpers();
    const began = performance.now();
    slot.reply = { result: (this.local ??= this.job.start(this.setup))(task) };
    this.soloTime += performance.now() - began;
    return slot;
  }

  private awaitFirst(slots: Slot<Result>[]): Result {
    const [slot] = slots.splice(0, 1);
    while (!slot.reply) {
      const seen = Atomics.load(this.signal, 0);
      this.collect();
      if (!slot.reply) Atomics.wait(this.signal, 0, seen);
    }
    if ('result' in slot.reply) return slot.reply.result;
    const { code, message, hint } = slot.reply.error;
    if (code === undefined) throw new Error(message);
    throw code === 'ERR_DAMAGED' ? new DamageError(message, hint) : new BtrkitError(code, message, hint);
  }

  /** A worker's first message says that it is ready. One that fails to start gets no tasks. */
  private collect(): void {
    for (const helper of this.helpers) {
      for (let received; (received = receiveMessageOnPort(helper.port)); helper.isReady = true) {
        const slot = helper.waiting.shift();
        if (slot) slot.reply = received.message as Reply<Result>;
      }
    }
  }

  private spawn(): Helper<Result> {
    const { port1, port2 } = new MessageChannel();
    const workerData: WorkerSetup = {
      moduleUrl: this.job.moduleUrl,
      setup: this.setup,
      port: port2,
      signal: this.signal,
    };
    const worker = new Worker(new URL('./worker-main.js', import.meta.url), { workerData, transferList: [port2] });
    worker.on('error', () => {}).unref();
    return { worker, port: port1, waiting: [], isReady: false };
  }
}
