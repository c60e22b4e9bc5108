import assert from 'node:assert/strict';
import { test } from 'node:test';
import { BtrkitError } from '../../dist/core/base/errors.js';
import { ItemType } from '../../dist/core/format/key.js';
import { createNode } from '../../dist/core/fs/write/create.js';
import { FileEditor } from '../../dist/core/fs/write/data/file-editor.js';
import { remove } from '../../dist/core/fs/write/remove.js';
import { locate } from '../../dist/core/fs/write/dentry.js';
import { listImages, recordingObserver } from '../support/core.js';
import { tamper } from '../support/damage.js';
import { logLeaves } from '../support/damaged-logs.js';
import {
  assertHasEntries,
  crashAtRandom,
  crashByScript,
  FSYNC_SCRIPTS,
  newImage,
  openSession,
} from '../support/fsync-cases.js';
import { scratchFolder } from '../support/images.js';

const SEEDS = Number(process.env.FSYNC_SEEDS ?? 24);
const loggedItems = (paths) => tamper(paths, logLeaves).flatMap((leaf) => leaf.items());
const createFile = (session, path) => createNode(session, locate(session.fs, path), { kind: 'file' });

for (const [name, [lines, entries]] of Object.entries(FSYNC_SCRIPTS)) {
  test(`${name} survives a power cut, through the log`, (t) => {
    const paths = crashByScript(scratchFolder(t), lines);
    assertHasEntries(listImages(paths), entries);
    assert.notDeepEqual(listImages(paths, { replay: false }), listImages(paths));
    let end = 0;
    for (const { key, data } of loggedItems(paths).filter((item) => item.key.type === ItemType.EXTENT_CSUM)) {
      assert.ok(key.offset >= end, 'checksum items overlap');
      end = key.offset + (data.length / 4) * 4096;
    }
  });
}

test('what was fsynced survives random edits and a power cut', async (t) => {
  for (let seed = 0; seed < SEEDS; seed++) {
    await t.test(`seed ${seed}`, (each) => {
      const { paths, entries, isWhole } = crashAtRandom(scratchFolder(each), seed);
      const observer = recordingObserver();
      const listing = listImages(paths, { observer });
      if (isWhole) assert.deepEqual(listing, entries);
      else assertHasEntries(listing, entries);
      assert.deepEqual(observer.warnings, []);
    });
  }
});

test('an fsync leaves other files out', (t) => {
  const paths = crashByScript(scratchFolder(t), ['touch /a /b', 'fsync /a']);
  assert.deepEqual(
    listImages(paths).map(({ path }) => path),
    ['/', '/a'],
  );
});

test('after a data write has failed, fsync reports it and logs nothing of that', (t) => {
  const paths = newImage(scratchFolder(t));
  const session = openSession(paths);
  const node = createFile(session, '/file');
  new FileEditor(session, node, '/file').write(0, Buffer.alloc(8192, 1));
  session.fsync(node);
  const durable = listImages(paths);
  const { device } = session.forest.volume.members.get(1);
  t.mock.method(device, 'write').mock.mockImplementationOnce(() => {
    throw new BtrkitError('EIO', 'the drive failed');
  });
  new FileEditor(session, node, '/file').write(8192, Buffer.alloc(8192, 2));
  assert.throws(() => session.fsync(node), { code: 'EIO' });
  assert.throws(() => session.fsync(node), { code: 'EIO' });
  session.close();
  assert.deepEqual(listImages(paths), durable);
});

test('the log of deletes is as large in a large folder as in a small one', (t) => {
  const sizes = [];
  for (const count of [200, 4000]) {
    const paths = newImage(scratchFolder(t));
    const session = openSession(paths);
    for (let number = 0; number < count; number++) createFile(session, `/${number}`);
    session.commit();
    for (let number = 0; number < count; number += count / 100) remove(session, `/${number}`);
    session.fsync(session.fs.top());
    session.close();
    assert.equal(listImages(paths).length, 1 + count - 100);
    sizes.push(loggedItems(paths).length);
  }
  assert.deepEqual(sizes, [101, 101]);
});
