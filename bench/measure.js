// Runs whole processes, and keeps the best of a few runs: noise only ever adds.
import { spawnSync } from 'node:child_process';
import { closeSync, openSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { fileURLToPath } from 'node:url';

const BTRKIT = fileURLToPath(new URL('../bin/run.js', import.meta.url));
const REPORT = join(tmpdir(), `btrkit-bench-${process.pid}`);
// With this, Node reads a bundle of certificates at each start, which would flatter every ratio to `node -e 0`.
const ENVIRONMENT = { ...process.env, NODE_EXTRA_CA_CERTS: undefined };

export const btrkit = (...args) => [process.execPath, BTRKIT, ...args];

function cpuTicks() {
  const [user, nice, system, , , irq, softIrq, stolen] = readFileSync('/proc/stat', 'utf8').match(/\d+/g).map(Number);
  return { wanted: user + nice + system + irq + softIrq + stolen, stolen };
}

/** Returns a function that gives the share of processor time that a virtual machine's host has withheld since. */
export function watchStolenTime() {
  const start = cpuTicks();
  return () => {
    const now = cpuTicks();
    return (now.stolen - start.stolen) / (now.wanted - start.wanted);
  };
}

/** It must succeed. Gives its seconds and its peak memory in MiB. */
export function run(command, { output = '/dev/null' } = {}) {
  const stdout = openSync(output, 'w');
  const began = performance.now();
  const { status, stderr } = spawnSync('/usr/bin/time', ['-f', '%M', '-o', REPORT, ...command], {
    env: ENVIRONMENT,
    stdio: ['ignore', stdout, 'pipe'],
  });
  const seconds = (performance.now() - began) / 1000;
  closeSync(stdout);
  if (status !== 0) throw new Error(`${command.join(' ')} exited with ${status}: ${stderr}`);
  const memory = Number(readFileSync(REPORT, 'utf8')) / 1024;
  rmSync(REPORT);
  return { seconds, memory };
}

/** Runs the contenders in turn. Each is `{ command, before?, verify?, output? }`; only the command is timed. */
export function race(runs, ...contenders) {
  const best = contenders.map(() => ({ seconds: Infinity, memory: 0 }));
  for (let round = 0; round < runs; round++) {
    contenders.forEach(({ command, before, verify, output }, index) => {
      before?.();
      const { seconds, memory } = run(command, { output });
      best[index] = { seconds: Math.min(best[index].seconds, seconds), memory: Math.max(best[index].memory, memory) };
      if (round === 0) verify?.();
    });
  }
  return best;
}
