// A sample of the damaged fields and lost blocks. test/linux/repair.linux.js asks `btrfs check` too, and can run them all.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { listImages } from '../support/core.js';
import { mutationsOf } from './mutations.js';
import { assertRepairs } from './patient.js';
import { makeSpecimen } from './specimen.js';

const image = makeSpecimen({ after });
const original = listImages([image]);
const mutations = mutationsOf(image);

for (const { name, harm } of mutations.slice(0, 40)) test(name, () => void assertRepairs([image], harm));

/** Other items repeat all that these destroy. */
const HARMLESS = [
  /CHUNK_ITEM .*: removed/,
  /CHUNK_ITEM .* (devid|offset): plus one/,
  /CHUNK_ITEM .* header.key.offset: zero/,
  /^tree 1 level 1 .*(: lost|backrefRevision: zero)/,
  /\(-9 ROOT_ITEM 0\) header.key.objectid: plus a sector/,
  /\((9|10) ROOT_ITEM 0\) header.key.objectid: (zero|plus one)/,
  /^tree 257 level 0 .* header.(address|generation): one bit/,
  /^tree 5 \(256 DIR_ITEM 4055349037\) location.objectid: one bit/,
  /EXTENT_ITEM .* (tail.next: zero|header.key.offset: all ones)/,
];
for (const pattern of HARMLESS)
  test(`${pattern.source} changes no file`, () => {
    const chosen = mutations.filter(({ name }) => pattern.test(name));
    assert.notEqual(chosen.length, 0);
    for (const { name, harm } of chosen) assert.deepEqual(assertRepairs([image], harm).listing, original, name);
  });

test('a symbolic link that has lost its target is listed as lost', () => {
  const { harm } = mutations.find(({ name }) => name === 'tree 5 (259 EXTENT_DATA 0): removed');
  assert.ok(assertRepairs([image], harm).notes.some(({ kind, path }) => kind === 'loss' && path === '/link'));
});
