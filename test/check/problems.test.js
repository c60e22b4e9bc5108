// Each kind of damage gives its own code, and no other.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ItemType as T, key, TreeId } from '../../dist/core/format/key.js';
import { addName, removeName } from '../../dist/core/fs/write/items/names.js';
import { checkImages } from '../support/check.js';
import { sketchImage, TOP } from '../support/sketch.js';
import { CASES, images, inode } from './cases.js';
import { checkHarmed, codesOf } from './harm.js';

const { FS } = TreeId;

for (const [name, codes, harm, image = 'plain'] of CASES) {
  test(`${name}: ${codes.join(', ') || 'clean'}`, () => {
    const report = checkHarmed(images[image], harm, { readData: image === 'plain' });
    assert.deepEqual(codesOf(report), codes, report.findings.map(({ message }) => message).join('\n'));
  });
}

test('folders that contain each other are found, although all their names agree', (t) => {
  const { paths } = sketchImage(t, (sketch) => {
    const outer = sketch.add(TOP, 'outer', 'dir');
    const inner = sketch.add(outer, 'inner', 'dir');
    removeName(sketch.subvolume, outer, TOP, 'outer');
    addName(sketch.subvolume, outer, { parent: inner, name: 'outer', index: 2 });
  });
  assert.deepEqual(codesOf(checkImages(paths)), ['folder-loop']);
});

test('a finding has its tree, block, key and path', () => {
  let block;
  const { findings } = checkHarmed(images.plain, (h) => {
    block = h.forest.tree(FS).root.address;
    inode('folder/small', { generation: 999 })(h);
  });
  assert.deepEqual(findings, [
    {
      ...{
        code: 'item-invalid',
        message: 'its generation is 999, which is in the future',
        field: 'generation',
        found: 999,
      },
      ...{ tree: FS, block, key: key(259, T.INODE_ITEM), inode: 259 },
      files: [{ subvolume: FS, inode: 259, path: '/folder/small', range: undefined }],
    },
  ]);
});
