// One run repairs each kind of damage that check knows.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { CASES, images } from '../check/cases.js';
import { FIELD_CASES } from '../check/field-cases.js';
import { listImages } from '../support/core.js';
import { assertMendsCase, assertRepairs } from './patient.js';

/** These destroy or change something that no other item repeats. */
const DESTRUCTIVE = new Set([
  'a file that became a FIFO',
  'a mode of no kind',
  'a size past the last extent',
  'no inode item',
  'a block of an older commit',
]);

const originals = Object.fromEntries(Object.entries(images).map(([name, paths]) => [name, listImages(paths)]));

for (const [name, , harm, image = 'plain'] of CASES) {
  test(`${name} is repaired`, () => {
    const { listing } = assertRepairs(images[image], harm);
    const paths = (entries) => entries.map(({ path }) => path);
    assert.deepEqual(paths(listing), paths(originals[image]));
    if (!DESTRUCTIVE.has(name)) assert.deepEqual(listing, originals[image]);
  });
}

for (const fieldCase of FIELD_CASES)
  test(`${fieldCase.name}: ${fieldCase.codes.join(', ') || 'clean'}`, (t) => void assertMendsCase(t, fieldCase));
