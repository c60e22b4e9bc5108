// The core gives remedies as values. The library words them as the command line does.
import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { mkfs, open } from '../../dist/index.js';
import { scratchFolder } from '../support/images.js';

test("the message and the hint of the library's errors are whole sentences", (t) => {
  const image = join(scratchFolder(t), 'disk.img');
  const size = 128 << 20;
  assert.throws(() => mkfs(image, { size, subvolumes: ['a'] }), { message: '--subvol needs --rootdir or --from-tar' });
  assert.throws(() => mkfs(image, { size: 1 << 20 }), { code: 'ENOSPC', hint: /^Make it larger, as with -b \d+M, or/ });
  mkfs(image, { size });
  assert.throws(() => mkfs(image), { code: 'EEXIST', hint: 'Add --force to overwrite it.' });
  assert.throws(() => open(image, { subvolume: 300 }), { hint: 'Run `btrkit subvolume list` to see them.' });
});
