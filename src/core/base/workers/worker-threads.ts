import { availableParallelism } from 'node:os';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';
import { GIB } from '../numbers.js';
import type { Advice } from '../remedy.js';
import { spareAddressSpace, spareDescriptors } from './process-limits.js';

export type Reply<Result> = { result: Result } | { error: { code?: string; message: string; advice?: Advice } };

/** A worker answers each of these, in order. */
export type Order = { readonly moduleUrl: string; readonly setup: unknown } | { readonly task: unknown };

export interface WorkerSetup {
  readonly port: MessagePort;
  /** Counts the replies that the workers have sent. */
  readonly signal: Int32Array;
}

/** Where the reply to one order arrives. */
export interface Slot<Result> {
  reply?: Reply<Result>;
}

/** What a thread may come to take. V8 ends the whole process if it cannot reserve its part. */
const ADDRESSES_PER_THREAD = GIB;
const DESCRIPTORS_PER_THREAD = 32;
/** A worker that dies cannot signal it, so one that is silent for so long is looked at. */
const PATIENCE_MILLISECONDS = 250;

const DEATH: Reply<never> = {
  error: {
    code: 'ERR_WORKER_DIED',
    message: 'a worker thread died, probably for lack of memory',
    advice: { remedy: 'one-thread' },
  },
};

/** One worker thread. */
export class Helper {
  readonly waiting: Slot<unknown>[] = [];
  isDead = false;
  private readonly worker: Worker;
  private port: MessagePort;

  constructor(signal: Int32Array) {
    const { port1, port2 } = new MessageChannel();
    const workerData: WorkerSetup = { port: port2, signal };
    this.port = port1;
    this.worker = new Worker(new URL('./worker-main.js', import.meta.url), { workerData, transferList: [port2] });
    this.worker.on('error', () => {}).unref();
  }

  send<Result>(order: Order): Slot<Result> {
    const slot: Slot<Result> = {};
    this.port.postMessage(order);
    this.waiting.push(slot);
    return slot;
  }

  /** Puts the replies that have come into their slots. */
  collect(): void {
    for (let received; (received = receiveMessageOnPort(this.port));)
      this.waiting.splice(0, 1)[0].reply = received.message as Reply<unknown>;
  }

  /**
   * If the thread is gone, fails the orders that it has not answered. Node's events never arrive in synchronous code. But
   * a port closes once it has read that its other end is gone, and a closed port cannot be transferred.
   */
  probe(): void {
    try {
      this.port = structuredClone(this.port, { transfer: [this.port as never] });
    } catch {
      this.isDead = true;
      for (const slot of this.waiting.splice(0)) slot.reply = DEATH;
    }
  }

  close(): void {
    this.port.close();
    void this.worker.terminate();
  }
}

/** The threads beside the calling one. Pools that follow each other can share them, which spares a second start. */
export class WorkerThreads {
  readonly helpers: Helper[] = [];
  private hasStarted = false;
  private readonly signal = new Int32Array(new SharedArrayBuffer(4));

  /** `threads` includes the calling thread. */
  constructor(readonly threads = availableParallelism()) {}

  /** As many as the limits of the process have room for. The calling thread can do all the work alone. */
  start(): void {
    if (this.hasStarted || this.threads === 1) return;
    this.hasStarted = true;
    const room = Math.min(spareAddressSpace() / ADDRESSES_PER_THREAD, spareDescriptors() / DESCRIPTORS_PER_THREAD);
    try {
      while (this.helpers.length < Math.min(this.threads, Math.floor(room)) - 1)
        this.helpers.push(new Helper(this.signal));
    } catch {
      // The system gives no more threads.
    }
  }

  collect(): void {
    for (const helper of this.helpers) helper.collect();
  }

  await<Result>(slot: Slot<Result>): Reply<Result> {
    while (!slot.reply) {
      const seen = Atomics.load(this.signal, 0);
      this.collect();
      if (!slot.reply && Atomics.wait(this.signal, 0, seen, PATIENCE_MILLISECONDS) === 'timed-out')
        for (const helper of this.helpers) helper.probe();
    }
    return slot.reply;
  }

  close(): void {
    for (const helper of this.helpers.splice(0)) helper.close();
    this.hasStarted = false;
  }
}
