// Edits of images that Linux wrote, with its shared, compressed and relocated extents.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { byteString } from '../../dist/core/base/byte-string.js';
import { Session } from '../../dist/core/session/session.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { open } from '../../dist/index.js';
import { assertClean } from '../support/check.js';
import { listImages, recordingObserver } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { edited, newImage } from './support.js';

const FIXTURES = ['balanced', 'quotas', 'old-features', 'raid6'].map((name) => `healthy/${name}`);

for (const name of [...FIXTURES, 'zoned/conventional-and-sequential']) {
  test(`files can be patched and cut, and no other changes: ${name}`, (t) => {
    const images = unpackFixture(name, scratchFolder(t));
    const image = open(images, { write: true });
    const readOnly = image.subvolumes().filter(({ isReadOnly }) => isReadOnly);
    const before = fixtureListing(name);
    const chosen = before
      .filter(({ type, size, nlink, path }) => type === 'file' && size < 8 << 20 && !nlink && !path.includes('%'))
      .filter(({ size }, index) => size > 10_000 || index % 20 === 0)
      .filter(({ path }) => !readOnly.some((subvolume) => path.startsWith(`${subvolume.path}/`)));
    assert.ok(chosen.length > 10);
    for (const { path, size } of chosen) {
      const expected = Buffer.concat([image.readFile(path).subarray(0, size * 0.8)], size + 5000);
      image.truncate(path, Math.floor(size * 0.8));
      image.truncate(path, expected.length);
      image.write(path, 'patch', size >> 1);
      expected.write('patch', size >> 1);
      assert.ok(image.readFile(path).equals(expected), path);
    }
    image.close();
    const others = (listing) => listing.filter((entry) => !chosen.some(({ path }) => path === entry.path));
    assert.deepEqual(others(listImages(images)), others(before));
    assertClean(images);
  });
}

test('the content of a file that fs-verity protects cannot be changed', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => image.writeFile('file', 'data'));
  const session = Session.open(() => openImage({ paths: [path] }, 'write', recordingObserver()));
  const { subvolume, inode } = session.fs.resolve(byteString('file'));
  subvolume.updateInode(inode, (item) => (item.roFlags = 1));
  session.commit();
  session.close();
  edited(path, (image) => {
    assert.throws(() => image.appendFile('file', 'x'), { code: 'EPERM' });
    assert.throws(() => image.truncate('file'), { code: 'EPERM' });
    image.unlink('file');
  });
});
