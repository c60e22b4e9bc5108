import { availableParallelism } from 'node:os';
import { MessageChannel, type MessagePort, receiveMessageOnPort, Worker } from 'node:worker_threads';

export type Reply<Result> = { result: Result } | { error: { code?: string; message: string; hint?: string } };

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

/** One worker thread. */
export class Helper {
  readonly waiting: Slot<unknown>[] = [];
  private readonly worker: Worker;
  private readonly port: MessagePort;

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

  close(): void {
    this.port.close();
    void this.worker.terminate();
  }
}

/** The threads beside the calling one. Pools that follow each other can share them, which spares a second start. */
export class Crew {
  readonly helpers: Helper[] = [];
  private readonly signal = new Int32Array(new SharedArrayBuffer(4));

  /** `threads` includes the calling thread. */
  constructor(readonly threads = availableParallelism()) {}

  start(): void {
    while (this.helpers.length < this.threads - 1) this.helpers.push(new Helper(this.signal));
  }

  collect(): void {
    for (const helper of this.helpers) helper.collect();
  }

  await<Result>(slot: Slot<Result>): Reply<Result> {
    while (!slot.reply) {
      const seen = Atomics.load(this.signal, 0);
      this.collect();
      if (!slot.reply) Atomics.wait(this.signal, 0, seen);
    }
    return slot.reply;
  }

  close(): void {
    for (const helper of this.helpers.splice(0)) helper.close();
  }
}
