import assert from 'node:assert/strict';
import { readFileSync, statSync, truncateSync } from 'node:fs';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { hasSuperblockMagic } from '../../dist/core/format/superblock.js';
import { Session } from '../../dist/core/session/session.js';
import { parseResize, resize } from '../../dist/core/relocation/resize.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { listImages, recordingObserver } from '../support/core.js';
import { fixtureListing } from '../support/images.js';
import { noise } from '../support/random.js';
import { extentsOf, largeExtentBehindHoles, Workbench } from './images.js';

const fileSizes = ({ paths }) => paths.map((path) => statSync(path).size / MIB);
const resized = (bench, ...args) => JSON.parse(bench.run('resize', ['--json', ...args])).after / MIB;

test('sizes are read as btrfs-progs has them', () => {
  assert.deepEqual(['2G', '+1m', '3:-4096', '2:max', 'min'].map(parseResize), [
    { devid: undefined, size: { to: 2048 * MIB } },
    { devid: undefined, size: { by: MIB } },
    { devid: 3, size: { by: -4096 } },
    { devid: 2, size: 'max' },
    { devid: undefined, size: 'min' },
  ]);
  for (const text of ['', '+max', '1:', 'big', '--1G', '1:2:3']) assert.throws(() => parseResize(text), /not a size/);
});

test('an image file grows and shrinks with its file system', (t) => {
  const bench = Workbench.blank(t, { size: 32 * MIB });
  const file = bench.local(noise(40 * MIB));
  bench.assertRefused('put', [file, '/file'], /no space/);
  assert.deepEqual([resized(bench, '+168M'), ...fileSizes(bench)], [200, 200]);
  bench.run('put', [file, '/file']);
  const listing = listImages(bench.paths);
  assert.deepEqual([resized(bench, '-120M'), ...fileSizes(bench)], [80, 80]);
  bench.assertRefused('resize', ['40M'], /shrinking device 1 to 40.00 MiB: no space/);
  bench.assertRefused('resize', ['-1G'], /no space/);
  bench.assertRefused('resize', ['2:max'], /no device 2/);
  bench.assertRefused('resize', ['--keep-file-size', '1G'], /has only 80.00 MiB/);

  assert.deepEqual([resized(bench, '--keep-file-size', '60M'), ...fileSizes(bench)], [60, 80]);
  assert.equal(hasSuperblockMagic(readFileSync(bench.paths[0]).subarray(64 * MIB)), false);
  truncateSync(bench.paths[0], 100 * MIB + 5);
  assert.equal(resized(bench, 'max'), 100);
  bench.assertSound();
  assert.deepEqual(listImages(bench.paths), listing);
});

test('min splits a shared extent that fits nowhere whole, and comes close to what is stored', (t) => {
  const bench = Workbench.blank(t, { features: ['quota'] });
  largeExtentBehindHoles(bench);
  const [listing, { dataBytes }] = [listImages(bench.paths), bench.usage()];
  const size = resized(bench, 'min');
  assert.ok(size <= dataBytes / MIB + 16, `${size} MiB`);
  assert.ok(bench.inspect((forest) => extentsOf(forest, '/frozen/large').length) > 1);
  assert.deepEqual([listImages(bench.paths), bench.usage().dataBytes], [listing, dataBytes]);
  bench.assertSound();
});

test('a script can shrink by what it has just removed, and go on', (t) => {
  const bench = Workbench.blank(t);
  bench.batch(`put ${bench.local(noise(30 * MIB))} /large`, 'label kept');
  bench.batch('rm /large', 'mkdir /before', 'resize 20M', 'mkdir /after', 'fsync /after', 'powercut');
  assert.deepEqual(
    listImages(bench.paths).map(({ path }) => path),
    ['/', '/after', '/before'],
  );
  assert.deepEqual([bench.run('label'), ...fileSizes(bench)], ['kept\n', 20]);
  bench.assertSound();
});

for (const [name, request, sizes] of [
  ['healthy/raid1', '2:32M', [256, 32]],
  ['healthy/raid5', '3:16M', [256, 256, 16]],
  ['zoned/conventional-and-sequential', '-256M', [640]],
]) {
  test(`one device shrinks: ${name}`, (t) => {
    const bench = Workbench.fixture(t, name);
    bench.run('resize', [request]);
    assert.deepEqual(fileSizes(bench), sizes);
    assert.deepEqual(listImages(bench.paths), fixtureListing(name));
    bench.assertSound();
  });
}

test('a shrink that stops before any of its superblocks leaves the files and the size as they were', (t) => {
  const bench = Workbench.fixture(t, 'crash/several-subvolumes');
  const expected = fixtureListing('crash/several-subvolumes');
  const powerCut = new Error('power cut');
  let cuts = 0;
  // Each round gets one commit further than the one before, besides the commit with which a resize starts.
  for (let isDone = false; !isDone;) {
    const session = Session.open(() => openImage({ paths: bench.paths }, 'write', recordingObserver()));
    const { device } = session.forest.volume.members.get(1);
    const write = device.write.bind(device);
    let commitsLeft = 2;
    device.write = (data, offset) => {
      if (offset === 64 * 1024 && commitsLeft-- === 0) throw powerCut;
      write(data, offset);
    };
    try {
      isDone = resize(session, { size: 'min' }).after < 32 * MIB;
    } catch (error) {
      assert.equal(error, powerCut);
      assert.deepEqual(fileSizes(bench), [256]);
      assert.ok(++cuts < 20);
    } finally {
      session.close();
    }
    assert.deepEqual(listImages(bench.paths), expected);
    bench.assertSound();
  }
  assert.ok(cuts >= 3);
});
