import assert from 'node:assert/strict';
import { truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';

const CASES = {
  'an image at an offset': { made: ['--image-offset', '1M'], place: ['--image-offset', '1M'] },
  'a zoned image and its report': { made: ['-O', 'zoned', '--zone-size', '4M'], place: [] },
};

for (const [name, { made, place }] of Object.entries(CASES)) {
  test(`put leaves out ${name}, when it copies the folder around them`, (t) => {
    const folder = scratchFolder(t);
    const image = join(folder, 'disk.img');
    writeFileSync(image, '');
    truncateSync(image, 128 << 20);
    writeFileSync(join(folder, 'other'), 'text');
    succeeds(['mkfs', ...made, image]);
    succeeds(['put', '-r', ...place, image, `${folder}/.`, '/']);
    assert.equal(succeeds(['ls', ...place, image]), 'other\n');
  });
}
