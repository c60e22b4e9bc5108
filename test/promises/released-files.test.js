// Images, zone reports and undo files that a release has written keep opening. Each release adds a folder of its own.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { check, open, replay } from '../../dist/index.js';
import { btrkit } from '../support/cli.js';
import { FIXTURES, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';

const NUMBERS = Array.from({ length: 20_000 }, (_, index) => `${index + 1}\n`).join('');
const FILES = { '/link': NUMBERS, '/home/copy': NUMBERS, '/home-before/note': 'hello\n', '/late': 'saved by fsync\n' };

function assertIntact(path, label) {
  const options = { onWarning: assert.fail };
  assert.deepEqual(check(path, { ...options, data: true }), { verdict: 'clean', findings: [] });
  const image = open(path, options);
  try {
    assert.equal(image.label, label);
    for (const [file, text] of Object.entries(FILES)) assert.equal(image.readFile(file, 'utf8'), text, file);
    assert.equal(image.getXattr('/numbers', 'user.origin').toString(), 'release');
  } finally {
    image.close();
  }
}

for (const release of fixtureNames('released')) {
  for (const name of [`${release}/plain`, `${release}/zoned`]) {
    test(`${name} can be read, undone and written`, (t) => {
      const [path] = unpackFixture(name, scratchFolder(t));
      assertIntact(path, 'relabelled');
      const { status, stderr } = btrkit(['undo', join(FIXTURES, name, 'label.undo'), path]);
      assert.equal(status, 0, stderr);
      assertIntact(path, 'released');
      assert.equal(replay(path).hadLog, true);
      assertIntact(path, 'released');
    });
  }

  test(`the zone report of ${release} gives the geometry`, (t) => {
    const [path] = unpackFixture(`${release}/zoned`, scratchFolder(t));
    const [{ origin, zoneSize, maxActiveZones, zones }] = JSON.parse(
      btrkit(['dump', 'zones', '--json', path]).stdout,
    ).devices;
    assert.deepEqual([origin, zoneSize, zones[0].capacity, maxActiveZones], ['report', '4194304', '3145728', 14]);
  });
}
