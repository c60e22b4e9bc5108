import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { buffer } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { test } from 'node:test';
import { open, replay } from '../../dist/index.js';
import { digestOf } from '../support/raw-images.js';
import { assertSound, edited, newImage } from './support.js';

const SMALL = { size: 16 << 20, features: ['mixed-bg'] };

test('a refused call changes nothing, and the edits before it are kept', (t) => {
  const { path } = newImage(t, SMALL);
  edited(path, (image) => {
    image.writeFile('/kept', 'data');
    const refusals = [
      ['EEXIST', () => image.mkdir('/kept')],
      ['ENOTDIR', () => image.writeFile('/kept/below', '')],
      ['ENAMETOOLONG', () => image.writeFile('n'.repeat(256), '')],
      ['ENAMETOOLONG', () => image.symlink('t'.repeat(4096), '/link')],
      ['EINVAL', () => image.writeFile('a\0b', '')],
      ['ENOENT', () => image.stat('')],
      ['ENOSPC', () => image.writeFile('/large', Buffer.alloc(32 << 20))],
      ['ENOSPC', () => image.fallocate('/kept', 0, 1 << 30)],
      ['ENOSPC', () => image.setXattr('/kept', 'user.large', Buffer.alloc(60_000))],
      ['EFBIG', () => image.truncate('/kept', Number.MAX_SAFE_INTEGER)],
      ['ERR_USAGE', () => image.write('/kept', 'x', -1)],
      ['ERR_USAGE', () => image.truncate('/kept', 1.5)],
      ['ERR_USAGE', () => image.writeFile('/kept', 42)],
      ['ERR_USAGE', () => image.utimes('/kept', new Date(NaN), 0)],
    ];
    for (const [code, call] of refusals) assert.throws(call, { code }, String(call));
  });
  edited(path, (image) => assert.deepEqual([image.readdir('/'), image.readFile('/kept', 'utf8')], [['kept'], 'data']));
});

test('an edit that fails halfway can only be rolled back', (t) => {
  const { path } = newImage(t, SMALL);
  const image = open(path, { write: true });
  const failHalfway = () => {
    image.writeFile('/before', '');
    assert.throws(() => image.writeFile('/large', randomBytes(20 << 20), { compress: 'zstd' }), { code: 'ENOSPC' });
  };
  failHalfway();
  assert.throws(() => image.commit(), { code: 'ERR_ABORTED' });
  image.rollback();
  image.writeFile('/after', '');
  image.commit();
  failHalfway();
  assert.throws(() => image.close(), { code: 'ERR_ABORTED' });
  assert.throws(() => image.stat('/'), { code: 'EBADF' });
  edited(path, (again) => assert.deepEqual(again.readdir('/'), ['after']));
});

test('an image that is open for reading, or not edited, is not written', (t) => {
  const { path } = newImage(t, SMALL);
  const before = digestOf(path);
  const image = open(path);
  assert.throws(() => image.mkdir('/a'), { code: 'EROFS' });
  image.close();
  open(path, { write: true }).close();
  assert.equal(digestOf(path), before);
});

test('streams start anywhere, follow a rename, and leave no half file', async (t) => {
  const { path } = newImage(t);
  const data = randomBytes(9 << 20);
  const image = open(path, { write: true });
  image.writeFile('/old', 'abc');
  const stream = image.createWriteStream('/old', { start: 2 });
  image.rename('/old', '/new');
  await pipeline([data.subarray(0, 5), data.subarray(5)], stream);
  assert.ok((await buffer(image.createReadStream('/new'))).equals(Buffer.concat([Buffer.from('ab'), data])));
  assert.deepEqual(await buffer(image.createReadStream('/new', { start: 1, end: 2 })), Buffer.from([0x62, data[0]]));
  image.commit();

  function* failing() {
    yield data;
    throw new Error('the source broke');
  }
  await assert.rejects(pipeline(failing, image.createWriteStream('/half')), /the source broke/);
  assert.throws(() => image.close(), { code: 'ERR_ABORTED' });
  edited(path, (again) => assert.deepEqual(again.readdir('/'), ['new']));
});

test('a write stream that is still open at a close or a rollback leaves the old content', async (t) => {
  const { path } = newImage(t, SMALL);
  edited(path, (image) => image.writeFile('/file', 'old content'));
  const early = open(path, { write: true });
  early.createWriteStream('/file').write('new');
  assert.throws(() => early.close(), { code: 'ERR_ABORTED', message: /a write stream has not ended/ });

  const image = open(path, { write: true });
  const stream = image.createWriteStream('/file');
  image.rollback();
  await assert.rejects(pipeline(['new'], stream), { code: 'ECANCELED' });
  image.createWriteStream('/other').end('ended');
  image.close();
  edited(path, (again) =>
    assert.deepEqual([again.readFile('/file', 'utf8'), again.readFile('/other', 'utf8')], ['old content', 'ended']),
  );
});

test('names may be any bytes, and times keep their nanoseconds', (t) => {
  const name = Buffer.from([0x61, 0xff]);
  edited(newImage(t, SMALL).path, (image) => {
    image.symlink(name, name);
    image.utimes(name, 1.5, -1_000_000_001n, { follow: false });
    assert.deepEqual([image.readdir('/', 'buffer'), image.readlink(name, 'buffer')], [[name], name]);
    assert.deepEqual([image.lstat(name).atime, image.lstat(name).mtimeNs], [new Date(1500), -1_000_000_001n]);
  });
});

test('paths start at a subvolume, and the file system can be labelled and resized', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    image.createSubvolume('/volume');
    image.writeFile('/volume/file', 'data');
    image.setDefaultSubvolume('/volume');
    image.setLabel('renamed');
    assert.equal(image.resize(200 << 20).after, 200 << 20);
    image.fsync('/volume/file');
  });
  const image = open(path, { subvolume: 'volume' });
  assert.deepEqual([image.label, image.readdir('/'), image.subvolumes()[1].isDefault], ['renamed', ['file'], true]);
  image.close();
  assertSound(path);
});

test('a full file system can still have files removed, and filled again', (t) => {
  for (const options of [SMALL, { size: 64 << 20 }]) {
    const { path } = newImage(t, options);
    const image = open(path, { write: true });
    const data = randomBytes(4 << 20);
    let count = 0;
    for (let size = data.length; size >= 4096;) {
      try {
        image.writeFile(`/${count}`, data.subarray(0, size));
        image.commit();
        count++;
      } catch (error) {
        assert.equal(error.code, 'ENOSPC');
        image.rollback();
        size /= 4;
      }
    }
    image.rm('/0');
    image.commit();
    image.writeFile('/again', data.subarray(0, 1 << 20));
    image.close();
    assertSound(path);
  }
});

test('the placeholder of a nested subvolume has the owner of its folder, as in Linux', (t) => {
  edited(newImage(t, SMALL).path, (image) => {
    image.createSubvolume('/nested');
    image.chown('/', 7, 8);
    image.snapshot('/', '/snapshot');
    const { uid, gid, ino } = image.stat('/snapshot/nested');
    assert.deepEqual([uid, gid, ino], [7, 8, 2]);
  });
});

test('a log is not dropped when a salvage was asked for too', (t) => {
  const { path } = newImage(t);
  assert.throws(() => replay(path, { salvage: true, discard: true }), { code: 'ERR_USAGE' });
});
