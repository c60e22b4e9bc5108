// Repair against `btrfs check` and Linux. MUTATIONS=all runs every mutation, and not only a sample.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { truncateSync } from 'node:fs';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { mutationsOf, rareMutationsOf } from '../repair/mutations.js';
import { FIELD_CASES } from '../check/field-cases.js';
import { assertMendsCase, assertRepairs, Patient } from '../repair/patient.js';
import { assertPeerAgrees, objectionTo } from '../repair/peer.js';
import { makeRareSpecimen, makeSpecimen } from '../repair/specimen.js';
import { writeAt } from '../support/raw-images.js';
import { Jury } from './guest.js';

const image = makeSpecimen({ after });
const mutations = mutationsOf(image);

const rare = makeRareSpecimen({ after });

for (const [sort, specimen, all] of [
  ['common', image, mutations],
  ['rare', rare, rareMutationsOf(rare)],
]) {
  test(`check finds all that btrfs check finds in ${sort} items, and a repair satisfies both`, (t) => {
    const patient = new Patient(specimen);
    const chosen = process.env.MUTATIONS === 'all' ? all : all.slice(-40);
    const counts = { mutations: chosen.length, ours: 0, theirs: 0, unseen: 0, noted: 0 };
    const failures = [];
    for (const mutation of chosen) {
      try {
        const repair = patient.assertHeals(mutation);
        const { ours, theirs } = assertPeerAgrees(patient, repair);
        counts.ours += ours;
        counts.theirs += theirs;
        counts.unseen += repair.isUnseen;
        counts.noted += repair.notes.some(({ kind }) => kind !== 'fix');
      } catch (error) {
        failures.push(`${mutation.name}: ${error.message}`);
      }
    }
    t.diagnostic(JSON.stringify(counts));
    assert.deepEqual(failures, []);
    assert.ok(counts.theirs > 0);
  });
}

for (const fieldCase of FIELD_CASES) {
  test(`btrfs check agrees before and after the repair: ${fieldCase.name}`, (t) => {
    const { image: path, repaired } = assertMendsCase(t, fieldCase);
    // Newer versions see more.
    if (fieldCase.peer !== false) assert.equal(objectionTo(path, []) !== undefined, fieldCase.codes.length > 0);
    truncateSync(path, repaired[0].size);
    assert.equal(objectionTo(path, repaired), undefined);
  });
}

test('Linux mounts repaired images, shows what btrkit shows, and writes to them', (t) => {
  const jury = new Jury(t);
  const copy = join(scratchFolder(t), 'repaired.img');
  for (const pattern of [
    /^tree 1 level 1 .*: lost/,
    /^tree 2 level 0 .*: lost/,
    /^tree 5 level 0 .*: lost/,
    /^tree 256 level 1 .*: lost/,
    /CHUNK_ITEM 1048576\): removed/,
    /\(262 EXTENT_DATA 0\): removed/,
  ]) {
    const { name, harm } = mutations.find((mutation) => pattern.test(mutation.name));
    const { harmed, repaired, listing } = assertRepairs([image], harm);
    execFileSync('cp', ['--sparse=always', image, copy]);
    for (const { pages } of [...harmed, ...repaired]) for (const [offset, bytes] of pages) writeAt(copy, offset, bytes);
    jury.add(name, [copy], listing);
  }
  for (const fieldCase of FIELD_CASES.filter(({ name }) =>
    /for metadata|end of the image|inode cache with/.test(name),
  )) {
    const { image: path, repaired } = assertMendsCase(t, fieldCase);
    truncateSync(path, repaired[0].size);
    for (const [offset, bytes] of repaired[0].pages) writeAt(path, offset, bytes);
    jury.add(fieldCase.name, [path], listImages([path]));
  }
  jury.assertAllPass();
});
