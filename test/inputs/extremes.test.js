import assert from 'node:assert/strict';
import { test } from 'node:test';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { replay } from '../../dist/index.js';
import { assertClean, checkImages } from '../support/check.js';
import { extremeImages, NODE_SIZES } from '../support/extremes.js';
import { scratchFolder } from '../support/images.js';

for (const nodeSize of NODE_SIZES) {
  test(`with nodes of ${nodeSize} bytes, what each writer stores at its limits breaks no rule`, (t) => {
    const images = extremeImages(scratchFolder(t), nodeSize);
    for (const path of Object.values(images)) assertClean([path]);
    assert.ok(checkImages([images.fsync]).hasLog);
    replay(images.fsync);
    assertClean([images.fsync]);
  });
}

test('the largest size and time of Linux outlive a change of their inode', () => {
  const largest = 2n ** 63n - 1n;
  const stored = InodeItem.encode({ size: largest, mtime: { sec: largest, nsec: 0 } });
  assert.deepEqual(InodeItem.encode(InodeItem.decode(stored)), stored);
});
