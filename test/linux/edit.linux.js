import assert from 'node:assert/strict';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import fc from 'fast-check';
import { FORMATS, runSteps, steps } from '../edit/random-edits.js';
import { comparable, EXPECTED, makeSource, runScript, SCRIPT } from '../edit/verb-script.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { loadListing } from '../support/listing.js';
import { Jury, runInGuest, TOOLS } from './guest.js';

const RUNS = Number(process.env.BTRKIT_MODEL_RUNS ?? 1);
const SEED = Number(process.env.BTRKIT_MODEL_SEED ?? 100);

test('the stored result of the verbs is what the Unix tools give on a mount', (t) => {
  const folder = scratchFolder(t);
  makeSource(folder);
  runInGuest(`${TOOLS}/run-verbs ${SCRIPT}`, folder);
  const lines = readFileSync(join(folder, 'flags'), 'utf8').matchAll(/^(\S+) \.(.*)$/gm);
  const flags = new Map(Array.from(lines, ([, letters, path]) => [path || '/', letters.replaceAll('-', '')]));
  const listing = comparable(loadListing(join(folder, 'listing.jsonl')), (path) => flags.get(path) ?? '');
  if (process.env.BTRKIT_UPDATE) writeFileSync(EXPECTED, listing.map((entry) => `${JSON.stringify(entry)}\n`).join(''));
  assert.deepEqual(loadListing(EXPECTED), listing);
});

test('Linux and btrfs check agree with the model, after a commit and after a power cut', async (t) => {
  const folder = scratchFolder(t);
  const jury = new Jury(t);
  makeSource(folder);
  const { image } = await runScript(folder, { features: ['^no-holes'] });
  jury.add('the verbs', [image], listImages([image]));
  Object.keys(FORMATS).forEach((format, index) => {
    fc.sample(steps(300, 150), { seed: SEED + index, numRuns: 2 * RUNS }).forEach((calls, run) => {
      const crashes = run % 2 === 1;
      const { images, listing } = runSteps(folder, format, calls, { crashes });
      jury.add(`${format}, run ${run}`, images, listing, { replays: crashes });
    });
  });
  jury.assertAllPass();
});
