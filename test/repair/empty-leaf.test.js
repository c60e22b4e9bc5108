import assert from 'node:assert/strict';
import { test } from 'node:test';
import { TreeId } from '../../dist/core/format/key.js';
import { BlockHeader } from '../../dist/core/format/tree-block.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { listImages, recordingObserver } from '../support/core.js';
import { rewrite, tamper } from '../support/damage.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';

test("a subvolume's only leaf keeps its files when its count of items is zeroed", (t) => {
  const paths = unpackFixture('crash/rename-chain', scratchFolder(t));
  tamper(paths, (forest) => {
    const { root } = forest.tree(TreeId.FS);
    BlockHeader.set.count(root.bytes, 0, 0);
    rewrite(forest, root, root.bytes);
  });
  assert.equal(repairImage({ paths }, recordingObserver()).after.verdict, 'clean');
  assert.deepEqual(listImages(paths), fixtureListing('crash/rename-chain'));
});
