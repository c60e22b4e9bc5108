import assert from 'node:assert/strict';
import { join } from 'node:path';
import { test } from 'node:test';
import { ItemType, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { decodeRootRef, RootFlag } from '../../dist/core/format/root-items.js';
import { Subvolume } from '../../dist/core/fs/read/subvolume.js';
import { changeUuidEntries, removeRootRefs } from '../../dist/core/fs/subvolume/roots.js';
import { removeEntry } from '../../dist/core/fs/write/items/names.js';
import { open } from '../../dist/index.js';
import { Workbench } from '../space/images.js';
import { checkImages } from '../support/check.js';
import { succeeds } from '../support/cli.js';
import { noise } from '../support/random.js';
import { digestOf } from '../support/raw-images.js';

const ID = 257;

/** /snapshots/old, as Linux leaves it before its cleaner has run. test/linux has the real thing. */
function withDeleted(t, options, more = () => {}) {
  const bench = Workbench.blank(t, options);
  const image = open(bench.paths, { write: true });
  image.createSubvolume('/home');
  image.mkdir('/snapshots');
  image.writeFile('/home/shared', noise(9000));
  image.writeFile('/home/own', noise(9000, 1));
  image.snapshot('/home', '/snapshots/old', { readOnly: true });
  image.rm('/home/own');
  image.close();
  bench.commit((forest) => {
    const roots = forest.tree(TreeId.ROOT);
    const { folder, index, name } = decodeRootRef(roots.get(key(TreeId.FS, ItemType.ROOT_REF, ID)));
    removeEntry(new Subvolume(forest, TreeId.FS), { parent: folder, index, name });
    removeRootRefs(forest, TreeId.FS, ID);
    const root = forest.findRoot(ID);
    Object.assign(root.item, { refs: 0, flags: root.item.flags + RootFlag.DEAD });
    more(forest, root.item);
    forest.putRoot(root);
    roots.put(key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, ID), Buffer.alloc(0));
    changeUuidEntries(forest, root.item, () => []);
  });
  return bench;
}

test('a deleted subvolume gets its last path back, and its lost quota group its numbers', (t) => {
  const bench = withDeleted(t, { features: ['quota'] }, (forest) => {
    for (const type of [ItemType.QGROUP_INFO, ItemType.QGROUP_LIMIT])
      forest.tree(TreeId.QUOTA).delete(key(0, type, ID));
  });
  const before = digestOf(bench.paths[0]);
  const undo = join(bench.folder, 'undo');
  assert.equal(bench.run('subvolume undelete', [`${ID}`, '--undo-file', undo]), 'Subvolume 257 is at /snapshots/old\n');
  assert.deepEqual(checkImages(bench.paths).findings, []);
  assert.equal(
    bench.inspect((forest) => forest.findRoot(ID).item.flags),
    RootFlag.READ_ONLY,
  );
  const image = open(bench.paths);
  assert.deepEqual(image.readFile('/snapshots/old/own'), noise(9000, 1));
  image.close();
  succeeds(['undo', undo, bench.paths[0]]);
  assert.equal(digestOf(bench.paths[0]), before);

  bench.batch(`subvolume undelete ${ID} /back`, 'subvolume snapshot /back /copy', 'rm /copy/own');
  assert.deepEqual(checkImages(bench.paths).findings, []);
});

test('it needs a path where the last one is taken or gone', (t) => {
  const bench = withDeleted(t);
  const image = open(bench.paths, { write: true });
  image.mkdir('/snapshots/old');
  assert.throws(() => image.undeleteSubvolume(ID), { code: 'EEXIST', message: /was at \/snapshots\/old/ });
  image.rm('/snapshots', { recursive: true });
  assert.throws(() => image.undeleteSubvolume(ID), { code: 'ENOENT', message: /folder is gone/ });
  assert.throws(() => image.undeleteSubvolume(256, '/x'), { message: /is not deleted/ });
  assert.throws(() => image.undeleteSubvolume(300, '/x'), { code: 'ENOENT' });
  assert.equal(image.undeleteSubvolume(ID, '/home/old'), '/home/old');
  image.close();
  bench.assertSound();
});

test('one that the cleaner has begun on is refused', (t) => {
  const bench = withDeleted(t, {}, (_, item) => Object.assign(item, { dropProgress: key(257, 1), dropLevel: 1 }));
  bench.assertRefused('subvolume undelete', [`${ID}`, '/back'], /has begun to clean up/);
});
