// node test/fuzz/run.js [--share FRACTION] [--first CASE] [--count CASES] [TARGET...]
// Each case is made from its target and its number alone, so `--first N --count 1 TARGET` repeats it.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { parseArgs } from 'node:util';
import { Script } from 'node:vm';
import { systemEnvironment } from '../../dist/core/base/environment.js';
import { fixedEnvironment } from '../../dist/core/ops/mkfs/options/fixed-environment.js';
import { seededRandom } from '../support/random.js';
import { IMAGE_TARGETS } from './image-targets.js';
import { PARSER_TARGETS } from './parser-targets.js';
import { Specimens } from './specimens.js';

const TARGETS = { ...IMAGE_TARGETS, ...PARSER_TARGETS };
const FULL_RUN = {
  superblock: 2000,
  chunks: 1500,
  blocks: 2000,
  items: 3000,
  log: 1500,
  lzo: 400_000,
  qcow2: 100_000,
  partitions: 60_000,
  metadump: 60_000,
  'zone-report': 250_000,
  'undo-file': 60_000,
  'superblock-dump': 50_000,
  'block-dump': 30_000,
  zlib: 20_000,
  zstd: 50_000,
};

/** What ends a hang. It is far above any case's time, since it also runs while other processes have the processor. */
const BATCH_TIMEOUT_MS = 30_000;
const BATCH_MS = 200;
const MAX_CASE_CPU_MS = 3000;
const MAX_MEMORY_MIB = 768;

const watched = new Script('globalThis.fuzzBatch()');

function cpuMs() {
  const { user, system } = process.cpuUsage();
  return (user + system) / 1000;
}

let peakMib = 0;
let memoryLimitMib = MAX_MEMORY_MIB;

function runCase(run, number) {
  const before = cpuMs();
  run(seededRandom(Math.imul(number, 0x2545f491)));
  const spent = cpuMs() - before;
  peakMib = process.resourceUsage().maxRSS / 1024;
  if (spent > MAX_CASE_CPU_MS) throw new Error(`it took ${Math.round(spent)} ms`);
  if (peakMib <= memoryLimitMib) return;
  // The peak never falls, so the next case fails only if it adds to it.
  memoryLimitMib = peakMib + 64;
  throw new Error(`memory rose to ${Math.round(peakMib)} MiB`);
}

/** Prints the first case that fails at each place in the code. Returns how many failed. */
function runCases(name, run, first, count) {
  const places = new Set();
  let [number, failures] = [first, 0];
  globalThis.fuzzBatch = () => {
    for (const start = Date.now(); number < first + count && Date.now() - start < BATCH_MS; number++)
      runCase(run, number);
  };
  while (number < first + count) {
    try {
      watched.runInThisContext({ timeout: BATCH_TIMEOUT_MS, displayErrors: false });
    } catch (error) {
      const place = error.stack.replace(error.message, '').split('\n', 4).join();
      if (places.size < places.add(place).size) console.log(`${name}, case ${number}: ${error.stack}`);
      failures++;
      number++;
    }
  }
  return failures;
}

const { values, positionals } = parseArgs({
  options: { share: { type: 'string' }, first: { type: 'string' }, count: { type: 'string' } },
  allowPositionals: true,
});
const { share = 1, first = 0 } = values;
const UUID = '00000000-0000-4000-8000-000000000001';
Object.assign(systemEnvironment, fixedEnvironment({ ...systemEnvironment }, 1_700_000_000, UUID));
const folder = mkdtempSync(join(tmpdir(), 'btrkit-'));
try {
  const specimens = new Specimens(folder);
  for (const name of positionals.length > 0 ? positionals : Object.keys(TARGETS)) {
    const count = Number(values.count ?? Math.ceil(FULL_RUN[name] * share));
    const before = cpuMs();
    const failures = runCases(name, TARGETS[name](specimens), Number(first), count);
    console.log(`${name}: ${count} cases, ${failures} failed, ${((cpuMs() - before) / 1000).toFixed(1)} s`);
    if (failures > 0) process.exitCode = 1;
  }
  console.log(`peak memory: ${Math.round(peakMib)} MiB`);
} finally {
  rmSync(folder, { recursive: true, force: true });
}
