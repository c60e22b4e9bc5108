// A sample of the damaged fields and lost blocks. test/linux/repair.linux.js asks `btrfs check` too, and can run them all.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { groupByCause } from '../../dist/core/ops/check/report/causes.js';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, TreeId } from '../../dist/core/format/key.js';
import { mutationsOf, rareMutationsOf } from './mutations.js';
import { silentChanges } from './oracle.js';
import { Patient } from './patient.js';
import { makeRareSpecimen, makeSpecimen } from './specimen.js';

const [patient, rarePatient] = [makeSpecimen, makeRareSpecimen].map((make) => new Patient(make({ after })));
const mutations = mutationsOf(patient.image);

for (const mutation of mutations.slice(0, 30)) test(mutation.name, () => void patient.assertHeals(mutation));
for (const mutation of rareMutationsOf(rarePatient.image).slice(0, 15))
  test(`rare items: ${mutation.name}`, () => void rarePatient.assertHeals(mutation));

function matching(pattern) {
  const chosen = mutations.filter(({ name }) => pattern.test(name));
  assert.notEqual(chosen.length, 0);
  return chosen;
}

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
  /^tree 2 .*1048576 EXTENT_ITEM .* header.key.offset: plus a sector/,
  /CHUNK_ITEM 1048576\) type: plus one/,
  /^tree 5 \(26[23] EXTENT_DATA 0\) (header.key.offset|diskAddress): plus a sector/,
  /^tree 5 \(261 EXTENT_DATA 8192\) header.key.offset: plus a sector/,
  /^tree 5 \(262 EXTENT_DATA 0\) compression: zero/,
  /^tree 5 \(259 EXTENT_DATA 0\) header.key.type: plus one/,
  /^tree 5 \(259 EXTENT_DATA 0\): removed/,
  /\(256 ROOT_ITEM \d+\) header.key.type: zero/,
  /XATTR_ITEM .* header.key.type: zero/,
  /EXTENT_CSUM .* header.(key.offset: plus a sector|offset: one bit|key.objectid: zero)/,
  /^tree 10 level 0 .* header.owner: plus a sector/,
  /\(257 ROOT_ITEM 0\) address: plus a sector/,
];
for (const pattern of HARMLESS)
  test(`${pattern.source} changes no file`, () => {
    for (const mutation of matching(pattern))
      assert.deepEqual(
        silentChanges(patient.files, { ...patient.assertHeals(mutation), notes: [] }),
        [],
        mutation.name,
      );
  });

test('a symbolic link whose target is nowhere is listed as lost', () => {
  const harm = (h) => {
    h.remove(TreeId.FS, h.key('link', ItemType.EXTENT_DATA));
    h.set(TreeId.FS, h.key('link', ItemType.INODE_ITEM), InodeItem, { size: 9, byteCount: 9 });
  };
  const { notes } = patient.assertHeals({ harm });
  assert.ok(notes.some(({ kind, path }) => kind === 'loss' && path === '/link'));
});

test('new checksums are in doubt for every file that shares the data', () => {
  const { notes } = patient.assertHeals(matching(/EXTENT_CSUM .*: removed/)[0]);
  assert.equal(notes.filter(({ kind }) => kind === 'doubt').length, 28);
});

test('a fault that shows in many places is reported once, with their files', () => {
  for (const pattern of [/CHUNK_ITEM 1048576\) header.key.type: zero/, /EXTENT_CSUM .* header.key.type: zero/]) {
    const { before } = patient.assertHeals(matching(pattern)[0]);
    const { findings } = groupByCause(before);
    assert.ok(before.findings.length > 20 && findings.length <= 3);
    assert.equal(findings[0].code, 'item-misplaced');
    assert.ok(findings[0].files.some(({ path }) => path === '/snapshot/clone-7'));
  }
});
