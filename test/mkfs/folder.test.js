import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { InodeFlag } from '../../dist/core/format/inode-items.js';
import { nameHash } from '../../dist/core/format/key-hash.js';
import { RootFlag } from '../../dist/core/format/root-items.js';
import { defaultSubvolumeId } from '../../dist/core/fs/subvolume/roots.js';
import { listImages, withFileSystem } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { noise } from '../support/random.js';
import { build, contentAt, makeSample, nodeAt, SAMPLE_FILES, setXattr, text, UUID } from './sources.js';

function setUp(t, fill = makeSample) {
  const folder = scratchFolder(t);
  const rootdir = join(folder, 'source');
  fs.mkdirSync(rootdir);
  fill(rootdir);
  return { folder, rootdir, image: join(folder, 'image') };
}

const LAYOUTS = [
  [1, {}],
  [1, { compress: 'zstd', data: 'dup', dedupe: true }],
  [1, { compress: 'zlib:1', checksum: 'sha256', nodeSize: 65536, sectorSize: 65536 }],
  [1, { compress: 'lzo', checksum: 'xxhash', features: ['mixed-bg,^no-holes,^fst,^skinny-metadata'] }],
  [1, { features: ['quota,bgt'], subvolumes: ['a'], dedupe: true }],
  [1, { features: ['squota'], subvolumes: ['a'] }],
  [1, { features: ['zoned'], size: 64 * MIB, zoneSize: 4 * MIB, zoneCapacity: 2 * MIB, nodeSize: 4096 }],
  [2, { data: 'raid0', size: 64 * MIB }],
  [4, { data: 'raid6', metadata: 'raid10' }],
];

test('every layout holds the folder, and is sound', (t) => {
  const { folder, rootdir } = setUp(t);
  LAYOUTS.forEach(([count, options], index) => {
    const paths = Array.from({ length: count }, (_, device) => join(folder, `${index}-${device}`));
    assert.deepEqual(build(paths, { rootdir, ...options }).findings, [], JSON.stringify(options));
    withFileSystem({ paths }, (opened) => {
      for (const path of [...Object.keys(SAMPLE_FILES).slice(0, 12), 'sparse', 'link'])
        assert.ok(contentAt(opened, path).equals(fs.readFileSync(join(rootdir, path))), `${path} in layout ${index}`);
    });
  });
});

test('times, links, holes, odd names and attributes are kept', (t) => {
  const { rootdir, image } = setUp(t);
  fs.writeFileSync(Buffer.concat([Buffer.from(`${rootdir}/caf`), Buffer.of(0xe9)]), 'latin');
  fs.chmodSync(join(rootdir, 'inline'), 0o4711);
  fs.utimesSync(join(rootdir, 'empty'), '5', '-1.5');
  const hasXattr = setXattr(rootdir, 'user.note', Buffer.from('a\0b'), 3, 0) === 0;
  build([image], { rootdir });
  const entries = new Map(listImages([image]).map((entry) => [entry.path, entry]));
  assert.equal(entries.get('/inline').mtime_ns, String(fs.statSync(join(rootdir, 'inline'), { bigint: true }).mtimeNs));
  assert.equal(entries.get('/inline').mode, '4711');
  assert.equal(entries.get('/empty').mtime_ns, '-1500000000');
  assert.equal(entries.get('/link').same_as, '/a/b/noise');
  assert.equal(entries.get('/dangling').target, 'nowhere');
  assert.equal(entries.get('/caf%E9').size, 5);
  assert.deepEqual(entries.get('/').xattrs, hasXattr ? { 'user.note': '610062' } : undefined);
  assert.ok(withFileSystem({ paths: [image] }, (opened) => nodeAt(opened, 'sparse').item.byteCount) <= 2 * MIB);
});

test('a path may be longer than PATH_MAX', (t) => {
  const name = 'n'.repeat(250);
  const { folder, rootdir, image } = setUp(t, (top) => fs.writeFileSync(join(top, 'file'), text(9000)));
  const outer = join(folder, 'outer');
  for (let depth = 0; depth < 40; depth++) {
    fs.mkdirSync(outer);
    fs.renameSync(rootdir, join(outer, name));
    fs.renameSync(outer, rootdir);
  }
  try {
    build([image], { rootdir });
  } finally {
    // Node cannot remove so deep a folder.
    for (let depth = 0; depth < 40; depth++) {
      fs.renameSync(rootdir, outer);
      fs.renameSync(join(outer, name), rootdir);
      fs.rmdirSync(outer);
    }
  }
  const content = withFileSystem({ paths: [image] }, (opened) => contentAt(opened, `${`${name}/`.repeat(40)}file`));
  assert.deepEqual(content, text(9000));
});

test('more links than one item holds, and names whose hashes collide', (t) => {
  const colliding = ['foo', '1bqopx9ak', '1gqyrwr7z'];
  assert.equal(nameHash(colliding[1]), nameHash(colliding[2]));
  const { rootdir, image } = setUp(t, (top) => {
    for (const name of colliding) fs.writeFileSync(join(top, name), name);
    for (let index = 0; index < 60; index++) fs.linkSync(join(top, 'foo'), join(top, `${index}`.padEnd(200, 'x')));
  });
  assert.deepEqual(build([image], { rootdir, nodeSize: 4096 }).findings, []);
  assert.equal(listImages([image]).find(({ path }) => path === '/foo').nlink, 61);
  assert.throws(() => build([image], { rootdir, nodeSize: 4096, features: ['^extref'] }), { code: 'EMLINK' });
});

test('the image is left out of a folder that it lies in', (t) => {
  const { rootdir } = setUp(t, (top) => fs.writeFileSync(join(top, 'file'), 'x'));
  const image = join(rootdir, 'image');
  for (let round = 0; round < 2; round++) build([image], { rootdir });
  assert.deepEqual(
    listImages([image]).map(({ path }) => path),
    ['/', '/file'],
  );
});

test('a file that changes or vanishes is named, and no image is left', (t) => {
  for (const [what, disturb] of [
    ['changed', (path) => fs.appendFileSync(path, 'more')],
    ['vanished', (path) => fs.rmSync(path)],
  ]) {
    const { rootdir, image } = setUp(t, (top) => fs.writeFileSync(join(top, 'victim'), text(9000)));
    const progress = (task, done) => task === 'Scanning' && done === 2 && disturb(join(rootdir, 'victim'));
    assert.throws(() => build([image], { rootdir, observer: { warn() {}, progress } }), new RegExp(`victim ${what}`));
    assert.ok(!fs.existsSync(image));
  }
});

test('subvolumes, inode flags and one owner for all', (t) => {
  const { rootdir, image } = setUp(t);
  const options = { subvolumes: ['default:a', 'ro:./a/b'], inodeFlags: ['nodatacow:a/b', 'nodatasum:one-sector'] };
  assert.deepEqual(build([image], { rootdir, owner: '7:8', compress: 'zstd', ...options }).findings, []);
  assert.ok(listImages([image]).every(({ uid, gid }) => uid === 7 && gid === 8));
  withFileSystem({ paths: [image] }, (opened) => {
    const [outer, inner] = ['a', 'a/b'].map((path) => nodeAt(opened, path).subvolume.id);
    assert.equal(defaultSubvolumeId(opened.forest), outer);
    assert.deepEqual(
      [outer, inner].map((id) => opened.forest.findRoot(id).item.flags),
      [0, RootFlag.READ_ONLY],
    );
    assert.deepEqual(
      ['a/b/text', 'one-sector', 'a/mixed'].map((path) => nodeAt(opened, path).item.flags),
      [InodeFlag.NODATACOW | InodeFlag.NODATASUM, InodeFlag.NODATASUM, 0],
    );
    assert.deepEqual(contentAt(opened, 'link'), contentAt(opened, 'a/b/noise'));
  });
});

test('identical files are stored once', (t) => {
  const bytes = noise(MIB + 5);
  const { rootdir, image } = setUp(t, (top) => {
    for (let index = 0; index < 8; index++) fs.writeFileSync(join(top, `copy-${index}`), bytes);
    fs.writeFileSync(join(top, 'tail'), bytes.subarray(MIB / 2));
  });
  const { findings, chunks } = build([image], { rootdir, dedupe: true });
  assert.deepEqual(findings, []);
  assert.equal(chunks[0].length, 2 * MIB);
  withFileSystem({ paths: [image] }, (opened) => {
    assert.ok(contentAt(opened, 'copy-7').equals(bytes));
    assert.ok(contentAt(opened, 'tail').equals(bytes.subarray(MIB / 2)));
  });
});

test('the same files give the same bytes, whatever their order, their age and the number of threads', (t) => {
  const images = [1, 3].map((threads) => {
    const { rootdir, image } = setUp(t, (top) => makeSample(top, (all) => (threads > 1 ? all.reverse() : all)));
    // Enough work, with a slow codec, for workers to start.
    fs.writeFileSync(join(rootdir, 'large'), text(40 * MIB));
    build([image], { rootdir, threads, uuid: UUID, epoch: 1_000_000, compress: 'zlib' });
    return image;
  });
  assert.ok(fs.readFileSync(images[0]).equals(fs.readFileSync(images[1])));
  assert.equal(
    withFileSystem({ paths: [images[0]] }, (opened) => nodeAt(opened, 'inline').item.mtime.sec),
    1_000_000,
  );
});
