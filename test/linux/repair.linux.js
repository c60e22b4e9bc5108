// Repair against `btrfs check` and Linux. MUTATIONS=all runs every mutation, and not only a sample.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { join } from 'node:path';
import { after, test } from 'node:test';
import { scratchFolder } from '../support/images.js';
import { mutationsOf } from '../repair/mutations.js';
import { assertRepairs } from '../repair/patient.js';
import { assertPeerAgrees } from '../repair/peer.js';
import { makeSpecimen } from '../repair/specimen.js';
import { writeAt } from '../support/raw-images.js';
import { Jury } from './guest.js';

const image = makeSpecimen({ after });
const mutations = mutationsOf(image);

test('check finds all that btrfs check finds, and a repair satisfies both', (t) => {
  const chosen = process.env.MUTATIONS === 'all' ? mutations : mutations.slice(-100);
  const counts = { mutations: chosen.length, ours: 0, theirs: 0 };
  const failures = [];
  for (const { name, harm } of chosen) {
    try {
      const { ours, theirs } = assertPeerAgrees(image, harm);
      counts.ours += ours;
      counts.theirs += theirs;
    } catch (error) {
      failures.push(`${name}: ${error.message}`);
    }
  }
  t.diagnostic(JSON.stringify(counts));
  assert.deepEqual(failures, []);
  assert.ok(counts.theirs > 0);
});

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
  jury.assertAllPass();
});
