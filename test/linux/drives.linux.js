// Block devices, mounts, sprouts and stale devices, which only a kernel can give.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { fileURLToPath } from 'node:url';
import { btrkit, named } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { digestOf } from '../support/raw-images.js';
import { runInGuest } from './guest.js';

const IN_GUEST = fileURLToPath(new URL('drives-in-guest.js', import.meta.url));

test('drives', async (t) => {
  const folder = scratchFolder(t);
  unpackFixture('crash/raid1', folder);
  runInGuest(`'${process.execPath}' '${IN_GUEST}'`, folder);
  for (const [name, verdict] of Object.entries(JSON.parse(readFileSync(join(folder, 'verdicts.json'), 'utf8'))))
    await t.test(name, () => assert.equal(verdict, ''));

  await t.test('a change to a sprout leaves its seed alone', () => {
    const [sprout, seed] = ['sprout', 'seed'].map((name) => join(folder, name));
    const before = digestOf(seed);
    const { status, stderr } = btrkit(['mv', ...named([sprout, seed]), '/old', '/moved']);
    assert.equal(status, 0, stderr);
    assert.equal(
      btrkit(['cat', ...named([seed, sprout]), '/moved']).stdout,
      execFileSync('seq', ['30000'], { encoding: 'utf8' }),
    );
    assert.match(btrkit(['mkdir', seed, '/new']).stderr, /seed/);
    assert.equal(digestOf(seed), before);
  });
});
