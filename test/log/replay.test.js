import assert from 'node:assert/strict';
import { statSync } from 'node:fs';
import { test } from 'node:test';
import { replayImage } from '../../dist/core/ops/replay/replay-image.js';
import { btrkit } from '../support/cli.js';
import { listImages, recordingObserver } from '../support/core.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';

for (const name of fixtureNames('crash').filter((each) => each !== 'crash/symlink-renamed')) {
  test(`${name} shows and replays as in Linux`, (t) => {
    const paths = unpackFixture(name, scratchFolder(t));
    const observer = recordingObserver();
    assert.deepEqual(listImages(paths, { observer, replay: false }), fixtureListing(name, 'committed'));
    assert.deepEqual(listImages(paths, { observer }), fixtureListing(name));
    assert.equal(replayImage({ paths }, observer).hadLog, true);
    assert.deepEqual(listImages(paths, { observer, replay: false }), fixtureListing(name));
    assert.deepEqual(observer.warnings, []);
  });
}

const SUMMARIES = {
  'append-after-link': ['written    /foo: bytes 32768-65535; size 32768 -> 65536'],
  'xattrs-removed': ['attributes /foo: xattrs'],
  'link-in-new-ancestor': [
    'created    /A (folder)',
    'created    /A/C (folder)',
    'linked     /A/C/foo (same file as /B/foo)',
    'created    /B (folder)',
    'created    /B/foo',
  ],
  'rename-chain': [
    'renamed    /a/one (was /a/two)',
    'renamed    /a/two (was /a/one)',
    'renamed    /b/old (was /b/three)',
    'created    /b/three',
    'written    /b/three: bytes 0-1; size 0 -> 2',
  ],
  'zero-links-either-order': ['removed    /dir/newer', 'removed    /dir/older'],
};

for (const [name, lines] of Object.entries(SUMMARIES)) {
  test(`a dry run of ${name} lists the changes and writes nothing`, (t) => {
    const [image] = unpackFixture(`crash/${name}`, scratchFolder(t));
    const before = statSync(image).mtimeMs;
    const { stdout, status } = btrkit(['replay', '--dry-run', image]);
    assert.deepEqual(stdout.split('\n').slice(0, -2), lines);
    assert.equal(status, 0);
    assert.equal(statSync(image).mtimeMs, before);
  });
}

test('replay prints JSON, and with no log left writes nothing', (t) => {
  const [image] = unpackFixture('crash/append-after-link', scratchFolder(t));
  assert.deepEqual(JSON.parse(btrkit(['replay', '--json', image]).stdout), {
    outcome: 'replayed',
    dryRun: false,
    changes: [
      {
        change: 'written',
        path: '/foo',
        ranges: [{ start: '32768', end: '65536' }],
        size: '65536',
        previousSize: '32768',
      },
    ],
    faults: [],
  });
  const before = statSync(image).mtimeMs;
  const { stdout, status } = btrkit(['replay', image]);
  assert.match(stdout, /no fsync log/);
  assert.equal(status, 0);
  assert.equal(statSync(image).mtimeMs, before);
});
