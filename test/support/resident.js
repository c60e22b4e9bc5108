// Runs command lines one after another in a process that stays, since most commands take a tenth as long as Node takes
// to start and load them. A thread tends that process, so that the test can wait for it without its event loop.
import { fork } from 'node:child_process';
import { fstatSync, ftruncateSync, mkdtempSync, openSync, readSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { isMainThread, MessageChannel, receiveMessageOnPort, Worker, workerData } from 'node:worker_threads';

let keeper;

function startKeeper() {
  const { port1: port, port2 } = new MessageChannel();
  const answered = new Int32Array(new SharedArrayBuffer(4));
  const options = { workerData: { port: port2, answered }, transferList: [port2], execArgv: [] };
  new Worker(new URL(import.meta.url), options).unref();
  return { port, answered };
}

/** Gives what `spawnSync` would. */
export function runInResident(args, { cwd = '.', encoding, timeout }) {
  const { port, answered } = (keeper ??= startKeeper());
  Atomics.store(answered, 0, 0);
  port.postMessage({ args: args.map(String), cwd, from: process.cwd(), env: { ...process.env }, timeout });
  if (Atomics.wait(answered, 0, 0, 2 * timeout) === 'timed-out') throw new Error('the resident process has no keeper');
  const { outputs, ...ending } = receiveMessageOnPort(port).message;
  const buffers = outputs.map((bytes) => Buffer.from(bytes.buffer));
  const [stdout, stderr] = encoding === 'buffer' ? buffers : buffers.map((bytes) => bytes.toString(encoding));
  return { ...ending, stdout, stderr };
}

function takeContents(fd) {
  const bytes = new Uint8Array(fstatSync(fd).size);
  readSync(fd, bytes, 0, bytes.length, 0);
  ftruncateSync(fd);
  return bytes;
}

function keep({ port, answered }) {
  const folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
  const outputs = ['stdout', 'stderr'].map((name) => openSync(join(folder, name), 'a+'));
  rmSync(folder, { recursive: true });
  let [child, childEnv] = [];
  port.on('message', async ({ env, timeout, ...request }) => {
    if (!child?.connected || childEnv !== JSON.stringify(env)) {
      child?.kill();
      const stdio = ['ignore', ...outputs, 'ipc'];
      child = fork(new URL('resident-main.js', import.meta.url), { env, execArgv: [], stdio });
      childEnv = JSON.stringify(env);
    }
    const timer = setTimeout(() => child.kill('SIGKILL'), timeout);
    const ending = await new Promise((resolve) => {
      child.once('message', resolve).once('exit', (status, signal) => resolve({ status, signal }));
      child.send(request);
    });
    clearTimeout(timer);
    child.removeAllListeners('exit');
    port.postMessage({ ...ending, outputs: outputs.map(takeContents) });
    Atomics.store(answered, 0, 1);
    Atomics.notify(answered, 0);
  });
}

if (!isMainThread && workerData?.answered) keep(workerData);
