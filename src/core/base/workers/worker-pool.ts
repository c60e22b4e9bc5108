import type { TransferListItem } from 'node:worker_threads';
import { WorkerThreads, type Helper, type Slot } from './worker-threads.js';
import { BtrkitError, DamageError } from '../errors.js';

/**
 * Work that any thread can do. It must be the export named `job` of the module at `moduleUrl`. Setup, tasks and
 * results cross threads as structured clones, so a Buffer arrives as a plain Uint8Array.
 */
export interface Job<Setup, Task, Result> {
  /** `new URL('../NAME.js', import.meta.url).href`, which holds in a bundle too. No two jobs' files share a name. */
  readonly moduleUrl: string;
  /** Called once in each thread. */
  start(setup: Setup): (task: Task) => Result;
  /** The buffers that are handed over with a result, instead of being copied. */
  transfers?(result: Result): TransferListItem[];
}

/** How many, including the calling thread, and by default one for each core. Or threads that their owner closes. */
export type Threads = number | WorkerThreads | undefined;

export interface PoolOptions<Task, Result> {
  readonly threads?: Threads;
  /** Does tasks in the calling thread, where that already has what `start` would set up. */
  readonly local?: (task: Task) => Result;
}

/** A worker takes about this long to start, so a job that is over sooner starts none. */
const SOLO_MILLISECONDS = 60;
const TASKS_PER_WORKER = 3;

/** Spreads tasks over threads without leaving synchronous code. The calling thread works too. */
export class WorkerPool<Setup, Task, Result> {
  private readonly workerThreads: WorkerThreads;
  private readonly ownsCrew: boolean;
  /** By helper. */
  private readonly briefings: Slot<unknown>[] = [];
  private local: ((task: Task) => Result) | undefined;
  private soloTime = 0;

  constructor(
    private readonly job: Job<Setup, Task, Result>,
    private readonly setup: Setup,
    { threads, local }: PoolOptions<Task, Result> = {},
  ) {
    this.workerThreads = threads instanceof WorkerThreads ? threads : new WorkerThreads(threads);
    this.ownsCrew = this.workerThreads !== threads;
    this.local = local;
  }

  /** The results, in the order of the tasks. It reads only a few tasks ahead; each should take some milliseconds. */
  map(tasks: Iterable<Task>): Generator<Result> {
    return this.drain(tasks, []);
  }

  /** The same, each with its task, for a caller that makes the tasks as it goes. */
  *withTasks(tasks: Iterable<Task>): Generator<[Task, Result]> {
    const sent: Task[] = [];
    for (const result of this.drain(tasks, [], sent)) yield [sent.splice(0, 1)[0], result];
  }

  /**
   * For a caller with other work to do. Each call of `feed` hands tasks to the workers that have room, and gives the
   * results that are ready. `finish` gives the rest, with the calling thread at work too. The order is that of the tasks.
   */
  background(tasks: IterableIterator<Task>): { feed(): Result[]; finish(): Generator<Result> } {
    const slots: Slot<Result>[] = [];
    const feed = (): Result[] => {
      this.workerThreads.start();
      for (let next; this.idleHelper() && !(next = tasks.next()).done;) slots.push(this.dispatch(next.value));
      const ready: Result[] = [];
      while (slots[0]?.reply) ready.push(this.awaitFirst(slots));
      return ready;
    };
    return { feed, finish: () => this.drain(tasks, slots) };
  }

  close(): void {
    if (this.ownsCrew) this.workerThreads.close();
  }

  private *drain(tasks: Iterable<Task>, slots: Slot<Result>[], sent?: Task[]): Generator<Result> {
    for (const task of tasks) {
      sent?.push(task);
      slots.push(this.dispatch(task));
      while (slots[0]?.reply || slots.length >= 2 * this.workerThreads.threads * TASKS_PER_WORKER)
        yield this.awaitFirst(slots);
    }
    while (slots.length > 0) yield this.awaitFirst(slots);
  }

  /** A worker gets tasks once it has taken on the job. One that fails to gets none. */
  private idleHelper(): Helper | undefined {
    const { workerThreads, job, setup, briefings } = this;
    for (const helper of workerThreads.helpers.slice(briefings.length))
      briefings.push(helper.send({ moduleUrl: job.moduleUrl, setup }));
    workerThreads.collect();
    return workerThreads.helpers.find(
      ({ waiting, isDead }, index) =>
        !isDead && 'result' in (briefings[index].reply ?? {}) && waiting.length < TASKS_PER_WORKER,
    );
  }

  private dispatch(task: Task): Slot<Result> {
    if (this.soloTime > SOLO_MILLISECONDS) this.workerThreads.start();
    const helper = this.idleHelper();
    if (helper) return helper.send({ task });
    const began = Date.now();
    const result = (this.local ??= this.job.start(this.setup))(task);
    this.soloTime += Date.now() - began;
    return { reply: { result } };
  }

  private awaitFirst(slots: Slot<Result>[]): Result {
    const reply = this.workerThreads.await(slots.splice(0, 1)[0]);
    if ('result' in reply) return reply.result;
    const { code, message, advice } = reply.error;
    if (code === undefined) throw new Error(message);
    throw code === 'ERR_DAMAGED' ? new DamageError(message, advice) : new BtrkitError(code, message, advice);
  }
}
