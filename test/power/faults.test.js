// Disks that fail a call, or do only part of it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BtrkitError } from '../../dist/core/base/errors.js';
import { scratchFolder } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { LAYOUTS, scenariosOn, setStage } from './scenarios.js';
import { at, isSuperblockWrite, sample, Trial } from './verdicts.js';

const STRIDE = 29;
const REASONS = { EIO: 'i/o error', ENOSPC: 'no space left on device' };

function callsOf({ start, stage, run }) {
  const calls = [];
  start.copy().run(
    () => run(stage, () => {}),
    ({ kind }) => calls.push(kind),
  );
  return calls;
}

/** Fails one call. Gives what the command made of that. */
function runFailing({ start, stage, run }, failing, code) {
  const outcome = { machine: start.copy(), promised: 0, callsAfter: [] };
  let count = 0;
  const watch = (call) => {
    if (count > failing) outcome.callsAfter.push({ ...call, isSuperblock: isSuperblockWrite(call) });
    if (count++ === failing)
      throw Object.assign(new Error(`${code}: ${REASONS[code]}, call`), { code, syscall: 'call' });
  };
  try {
    outcome.machine.run(() => run(stage, () => outcome.promised++), watch);
    outcome.promised++;
  } catch (error) {
    outcome.error = error;
  }
  return outcome;
}

function judgeFailure(trial, { index, kind, code }) {
  const { machine, promised, callsAfter, error } = runFailing(trial.scenario, index, code);
  if (error && !(error instanceof BtrkitError)) throw error;
  assert.deepEqual([...machine.opened.values()], [], 'all files are closed');
  // A read may have another copy, or be a mere look for a signature.
  if (kind !== 'read') {
    assert.equal(error?.code, code);
    assert.match(error.message, new RegExp(`(\\.img|undo).*: ${REASONS[code]}`));
    assert.equal(callsAfter.filter(({ isSuperblock }) => isSuperblock).length, 0, 'no superblock follows');
  }
  trial.judge(machine, { promised });
}

for (const [name, layout] of Object.entries(LAYOUTS).filter(([, { asDrives }]) => !asDrives)) {
  test(`a failing disk gives a clear error and a sound image: ${name}`, async (t) => {
    const random = seededRandom(Number(process.env.SEED ?? 1));
    let runs = 0;
    for (const scenario of scenariosOn(setStage(scratchFolder(t), layout))) {
      await t.test(scenario.name, () => {
        const trial = new Trial(scenario);
        const failures = callsOf(scenario).flatMap((kind, index) => {
          const codes = { read: ['EIO'], discard: [] }[kind] ?? ['EIO', 'ENOSPC'];
          return codes.map((code) => ({ index, kind, code }));
        });
        for (const failure of sample(failures, random, STRIDE)) {
          at(`${failure.code} in call ${failure.index}, a ${failure.kind}`, () => judgeFailure(trial, failure));
          runs++;
        }

        const machine = scenario.start.copy();
        const shorten = (call) => call.data && (call.length = 1 + random(call.length));
        machine.run(() => scenario.run(scenario.stage, () => {}), shorten);
        at('short reads and writes', () => trial.judge(machine, { promised: trial.recording.promises.length }));
      });
    }
    t.diagnostic(`${runs} failures`);
  });
}
