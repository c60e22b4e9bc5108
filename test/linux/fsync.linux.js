import { test } from 'node:test';
import { listImages } from '../support/core.js';
import { assertHasEntries, crashAtRandom, crashByScript, FSYNC_SCRIPTS } from '../support/fsync-cases.js';
import { scratchFolder } from '../support/images.js';
import { Jury } from './guest.js';

const SEEDS = Number(process.env.FSYNC_SEEDS ?? 8);

test('Linux replays the logs that btrkit writes, to the same files as btrkit does', (t) => {
  const jury = new Jury(t);
  const add = (name, paths, entries) => {
    const listing = listImages(paths);
    assertHasEntries(listing, entries);
    jury.add(name, paths, listing, { replays: true });
  };
  for (const [name, [lines, entries]] of Object.entries(FSYNC_SCRIPTS))
    add(name, crashByScript(scratchFolder(t), lines), entries);
  for (let seed = 0; seed < SEEDS; seed++) {
    const { paths, entries } = crashAtRandom(scratchFolder(t), seed);
    add(`seed ${seed}`, paths, entries);
  }
  jury.assertAllPass();
});
