import assert from 'node:assert/strict';
import { test } from 'node:test';
import { btrkit } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';

test('dump paths leads from the numbers in a kernel error to each name', (t) => {
  const [image] = unpackFixture('healthy/default', scratchFolder(t));
  const { inode, links } = JSON.parse(btrkit(['stat', '--json', image, '/docs/numbers']).stdout);
  const paths = btrkit(['dump', 'paths', image, '5', inode]).stdout.trimEnd().split('\n');
  assert.deepEqual([new Set(paths).size, links], [2, 2]);
  assert.ok(paths.includes('/docs/numbers'));
  assert.equal(btrkit(['dump', 'paths', image, '259', '256']).stdout, '/home/nested\n');
  const missing = btrkit(['dump', 'paths', image, '/home', '99999']);
  assert.match(missing.stderr, /subvolume 256 has no inode 99999/);
  assert.equal(missing.status, 3);
  assert.equal(btrkit(['dump', 'paths', image, '5', '1e3']).status, 2);
});
