// BTRKIT_MODEL_RUNS and BTRKIT_MODEL_SEED make it a longer search.
import { test } from 'node:test';
import fc from 'fast-check';
import { scratchFolder } from '../support/images.js';
import { ALL_FORMATS, assertReplays, runSteps, steps } from './random-edits.js';

const numRuns = Number(process.env.BTRKIT_MODEL_RUNS ?? 2);
const firstSeed = Number(process.env.BTRKIT_MODEL_SEED ?? 1);

Object.keys(ALL_FORMATS).forEach((format, index) => {
  const settings = { numRuns, seed: firstSeed + index };

  test(`random edits agree with the model: ${format}`, (t) => {
    const folder = scratchFolder(t);
    fc.assert(
      fc.property(steps(120), (calls) => void runSteps(folder, format, calls)),
      settings,
    );
  });

  test(`a power cut keeps what was committed or fsynced: ${format}`, (t) => {
    const folder = scratchFolder(t);
    const property = fc.property(steps(120), (calls) =>
      assertReplays(runSteps(folder, format, calls, { crashes: true })),
    );
    fc.assert(property, { ...settings, seed: -settings.seed });
  });
});
