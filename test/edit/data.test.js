import assert from 'node:assert/strict';
import { randomBytes } from 'node:crypto';
import { test } from 'node:test';
import { byteString } from '../../dist/core/base/byte-string.js';
import { Session } from '../../dist/core/session/session.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { recordingObserver } from '../support/core.js';
import { edited, layoutOf, newImage } from './support.js';

const text = (length) => Buffer.alloc(length, 'some text ');

test('an inline file becomes a regular one when it grows, in each way that it can', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    for (const name of ['small', 'appended', 'extended', 'far', 'allocated']) image.writeFile(name, text(100));
    image.appendFile('small', 'x');
    image.appendFile('appended', text(3000));
    image.truncate('extended', 10_000);
    image.write('far', 'x', 20_000);
    image.fallocate('allocated', 0, 8192, { keepSize: true });
  });
  assert.deepEqual(layoutOf(path, 'small'), ['inline 0-101']);
  assert.deepEqual(layoutOf(path, 'appended'), ['regular 0-4096']);
  assert.deepEqual(layoutOf(path, 'extended'), ['regular 0-4096']);
  assert.deepEqual(layoutOf(path, 'far'), ['regular 0-4096', 'regular 16384-20480']);
  assert.deepEqual(layoutOf(path, 'allocated'), ['regular 0-4096', 'preallocated 4096-8192']);
});

test('a write splits a compressed extent, and leaves its clone alone', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    image.writeFile('file', text(65_536), { compress: 'zstd' });
    image.cp('file', 'clone');
    image.write('file', 'x', 10_000);
    assert.deepEqual(image.readFile('clone'), text(65_536));
    assert.deepEqual(image.readFile('file'), text(65_536).fill('x', 10_000, 10_001));
    const { unencodedOffset, length, unencodedLength } = image.readEncoded('file', 20_000);
    assert.deepEqual([unencodedOffset, length, unencodedLength], [20_000, 45_536, 65_536]);
  });
  assert.deepEqual(layoutOf(path, 'file'), ['regular 0-8192/3', 'regular 8192-12288', 'regular 12288-65536/3']);
});

test('bytes that lie on disk past the end of a file never show', (t) => {
  const { path } = newImage(t);
  const grow = {
    write: (image) => image.write('write', 'x', 90_365),
    far: (image) => image.write('far', 'x', 200_000),
    truncate: (image) => image.truncate('truncate', 100_000),
    allocate: (image) => image.fallocate('allocate', 0, 100_000),
    clone: (image) => image.cloneRange('write', 'clone', { offset: 102_400, length: 4096 }),
  };
  edited(path, (image) => Object.keys(grow).forEach((name) => image.writeFile(name, text(94_208))));
  // Only the size shrinks, as a crash can leave it.
  const session = Session.open(() => openImage({ paths: [path] }, 'write', recordingObserver()));
  for (const name of Object.keys(grow)) {
    const { subvolume, inode } = session.fs.resolve(byteString(name));
    subvolume.updateInode(inode, (item) => (item.size = 90_269));
  }
  session.commit();
  session.close();
  edited(path, (image) => {
    for (const [name, change] of Object.entries(grow)) {
      change(image);
      assert.deepEqual(image.read(name, 90_268, 97), Buffer.concat([text(90_269).subarray(-1)], 97), name);
    }
  });
});

test('without NO_HOLES, each hole has an item', (t) => {
  const { path } = newImage(t, { features: ['^no-holes'] });
  edited(path, (image) => {
    image.write('file', randomBytes(12_288), 8192);
    image.fallocate('file', 12_288, 4096, { mode: 'punch' });
    image.truncate('file', 30_000);
  });
  const expected = ['hole 0-8192', 'regular 8192-12288', 'hole 12288-16384', 'regular 16384-20480', 'hole 20480-32768'];
  assert.deepEqual(layoutOf(path, 'file'), expected);
});

test('what does not shrink is stored plainly and in one piece', (t) => {
  const { path } = newImage(t);
  edited(path, (image) =>
    image.writeFile('file', Buffer.concat([randomBytes(262_144), text(131_072)]), { compress: 'lzo' }),
  );
  assert.deepEqual(layoutOf(path, 'file'), ['regular 0-262144', 'regular 262144-393216/2']);
});

test('new data is compressed as the folder says, unless the file is NOCOW or the call says otherwise', (t) => {
  const { path } = newImage(t);
  edited(path, (image) => {
    for (const folder of ['zstd', 'nocow']) image.mkdir(folder);
    image.setXattr('zstd', 'btrfs.compression', 'zstd');
    image.chattr('nocow', '+C');
    image.mkdir('zstd/below');
    image.writeFile('zstd/below/file', text(8192));
    image.writeFile('zstd/plain', text(8192), { compress: 'no' });
    image.writeFile('nocow/file', text(8192), { compress: 'zlib' });
    for (const compress of ['lzo:fast', 'zstd:99', 'gzip'])
      assert.throws(() => image.writeFile('other', 'x', { compress }), { code: 'ERR_USAGE' });
  });
  assert.deepEqual(layoutOf(path, 'zstd/below/file'), ['regular 0-8192/3']);
  assert.deepEqual(layoutOf(path, 'zstd/plain'), ['regular 0-8192']);
  assert.deepEqual(layoutOf(path, 'nocow/file'), ['regular 0-8192']);
});

test('a file has more links than one item holds, and names share a hash', (t) => {
  const { path } = newImage(t, { nodeSize: 4096 });
  const names = Array.from({ length: 100 }, (_, number) => String(number).padStart(200, 'n'));
  edited(path, (image) => {
    image.writeFile('ovaz4ghd', 'first');
    image.writeFile('md4jsbfi', 'second');
    for (const name of names) image.link('ovaz4ghd', name);
  });
  edited(path, (image) => {
    image.unlink('ovaz4ghd');
    for (const name of names.slice(0, 50)) image.rename(name, `${name}+`);
    assert.equal(image.stat(names[99]).nlink, 100);
    assert.equal(image.readFile('md4jsbfi', 'utf8'), 'second');
  });
});

test('a zoned file system refuses NOCOW and preallocation by name', (t) => {
  const { path } = newImage(t, { size: 256 << 20, features: ['zoned'], zoneSize: 8 << 20 });
  edited(path, (image) => {
    image.writeFile('file', randomBytes(20_000));
    assert.throws(() => image.chattr('/', '+C'), /zoned file system has no NOCOW/);
    assert.throws(() => image.fallocate('file', 0, 1 << 20), /zoned file system has no preallocation/);
    image.fallocate('file', 4096, 4096, { mode: 'punch' });
    assert.equal(image.seekHole('file', 0), 4096);
  });
});
