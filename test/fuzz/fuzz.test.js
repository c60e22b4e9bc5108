import assert from 'node:assert/strict';
import { spawnSync } from 'node:child_process';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { runInNewContext } from 'node:vm';
import { assertClean, checkImages } from '../support/check.js';
import { scratchFolder } from '../support/images.js';
import { Machine } from '../support/machine.js';
import { seededRandom } from '../support/random.js';
import { ALL_JOBS, drive } from './drive.js';
import { HARMS } from './image-targets.js';
import { Specimens } from './specimens.js';
import { TRAPS } from './traps.js';

const HANG_MS = 60_000;

test('a slice of each fuzz target finds no crash, hang or runaway memory', () => {
  const args = ['--max-old-space-size=512', fileURLToPath(new URL('run.js', import.meta.url)), '--share', '0.002'];
  const { status, stdout, stderr } = spawnSync(process.execPath, args, { encoding: 'utf8' });
  assert.equal(status, 0, stdout + stderr);
  assert.equal(stdout.match(/ cases, 0 failed/g).length, 15);
});

test('every job succeeds on a specimen, and the mutations get past the checksums', (t) => {
  const specimen = new Specimens(scratchFolder(t)).get('zoned');
  const random = seededRandom(1);
  specimen.machine.run(() => assertClean(specimen.paths));
  for (const job of Object.values(ALL_JOBS)) specimen.machine.copy().run(() => job(specimen, random));
  const findings = Array.from({ length: 20 }, () => {
    const machine = specimen.machine.copy();
    HARMS.items(machine, random, specimen);
    return machine.run(() => checkImages(specimen.paths).findings);
  }).flat();
  assert.ok(new Set(findings.map(({ code }) => code)).size >= 5);
  assert.doesNotMatch(findings.map(({ message }) => message).join(), /bad checksum/);
});

for (const [name, make] of Object.entries(TRAPS)) {
  test(`every job comes to an end on ${name}`, (t) => {
    const specimen = { paths: make(t), words: [5 << 20, 13 << 20] };
    const work = () => drive(Machine.ofFiles(specimen.paths), specimen, seededRandom(1), ALL_JOBS);
    assert.doesNotThrow(() => runInNewContext('work()', { work }, { timeout: HANG_MS }));
  });
}
