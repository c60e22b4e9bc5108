import assert from 'node:assert/strict';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

const CASES = {
  'an image at an offset': { made: ['--image-offset', '1M'], place: ['--image-offset', '1M'] },
  'a zoned image and its report': { made: ['-O', 'zoned', '--zone-size', '4M'], place: [] },
};

for (const [name, { made, place }] of Object.entries(CASES)) {
  test(`put leaves out ${name}, when it copies the folder around them`, (t) => {
    const folder = scratchFolder(t);
    const image = join(folder, 'disk.img');
    const run = (...args) => {
      const { status, stdout, stderr } = btrkit(args);
      assert.equal(status, 0, stderr);
      return stdout;
    };
    writeFileSync(image, '');
    truncateSync(image, 128 << 20);
    writeFileSync(join(folder, 'other'), 'text');
    run('mkfs', ...made, image);
    run('put', '-r', ...place, image, `${folder}/.`, '/');
    assert.equal(run('ls', ...place, image), 'other\n');
  });
}
