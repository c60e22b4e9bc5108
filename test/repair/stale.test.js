// Devices that missed commits, and mirrors that were each written alone.
import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { execFileSync } from 'node:child_process';
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { follow, followAll, suggestedCommands } from '../support/advice.js';
import { btrkit, named, succeeds } from '../support/cli.js';
import { edit } from '../support/edits.js';
import { digestOf } from '../support/raw-images.js';
import { sketchImage } from '../support/sketch.js';

const copy = (from, to) => execFileSync('cp', ['--sparse=always', from, to]);

/** The devices in `stale` miss a file without checksums. */
function withStaleDevices(t, profile, stale) {
  const { paths, folder } = sketchImage(t, () => {}, { size: 64 << 20, ...profile });
  const [local, bytes] = [join(folder, 'local'), randomBytes(700_000)];
  writeFileSync(local, bytes);
  succeeds(['batch', ...named(paths), '-'], { input: 'mkdir /d\nchattr +C /d\n' });
  for (const index of stale) copy(paths[index], `${paths[index]}.old`);
  succeeds(['put', ...named(paths), local, '/d/f']);
  for (const index of stale) copy(`${paths[index]}.old`, paths[index]);
  const assertReads = (devices) =>
    assert.ok(btrkit(['cat', ...named(devices), '/d/f'], { encoding: 'buffer' }).stdout.equals(bytes));
  return { paths, folder, assertReads };
}

const PROFILES = [
  [{ devices: 2, data: 'raid1', metadata: 'raid1' }, [0]],
  [{ devices: 3, data: 'raid5', metadata: 'raid1c3' }, [2]],
  [{ devices: 4, data: 'raid6', metadata: 'raid1c4' }, [0, 2]],
];

for (const [profile, stale] of PROFILES) {
  for (const command of [
    ['scrub', '--repair'],
    ['label', 'new'],
  ])
    test(`${command[0]} brings ${profile.data} data without checksums to a stale device`, (t) => {
      const { paths, folder, assertReads } = withStaleDevices(t, profile, stale);
      succeeds([command[0], ...named(paths), command[1]], { cwd: folder });
      assertReads(paths);
      const fresh = paths.find((_, index) => !stale.includes(index));
      assertReads(paths.filter((path) => path !== fresh || (command[0] === 'label' && profile.devices === 2)));
      succeeds(['scrub', '--repair', ...named(paths)], { cwd: folder });
      assertReads(paths.filter((path) => path !== fresh));
    });
}

test('what scrub says of a stale copy is what its repair does', (t) => {
  const { paths, folder, assertReads } = withStaleDevices(t, ...PROFILES[0]);
  const scrub = btrkit(['scrub', ...named(paths)]);
  assert.doesNotMatch(scrub.stdout, /Repair: Nothing/);
  followAll(scrub, folder);
  assertReads([paths[0]]);
});

/** Each half gets a file of its own, the first in so many commits. */
function grownApart(t, commits) {
  const { paths, folder } = sketchImage(t, () => {}, { size: 64 << 20, ...PROFILES[0][0] });
  const spares = paths.map((path) => `${path}.spare`);
  paths.forEach((path, index) => copy(path, spares[index]));
  for (let round = 0; round < commits; round++) edit([paths[0], spares[1]], (image) => image.writeFile('/a', 'first'));
  edit([spares[0], paths[1]], (image) => image.writeFile('/b', 'other'));
  return { paths, folder };
}

for (const commits of [1, 2, 9])
  test(`mirrors that grew apart, by ${commits} and 1 commits, are not written, and each half is saved`, (t) => {
    const { paths, folder } = grownApart(t, commits);
    const digests = paths.map(digestOf);
    const runs = [['scrub', '--repair'], ['check', '--repair'], ['label', 'new'], ['check']].map(([command, ...rest]) =>
      btrkit([command, ...named(paths), ...rest], { cwd: folder }),
    );
    assert.deepEqual(paths.map(digestOf), digests);
    const advice = suggestedCommands(runs[2]).filter((command) => command.includes('restore'));
    for (const run of runs) {
      assert.equal(run.status, 1);
      assert.match(run.stdout + run.stderr, /grew apart/);
      assert.deepEqual(suggestedCommands(run).slice(-2), advice);
    }
    for (const command of advice) assert.equal(follow(command, folder).status, 0);
    assert.deepEqual(
      ['FOLDER1', 'FOLDER2'].map((name) => readdirSync(join(folder, name))),
      [['a'], ['b']],
    );
    assert.equal(readFileSync(join(folder, 'FOLDER2/b'), 'utf8'), 'other');
  });
