import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { QgroupLimit } from '../../dist/core/format/space-items.js';
import { open } from '../../dist/index.js';
import { listImages } from '../support/core.js';
import { parseJsonLines } from '../support/listing.js';
import { filling, snapshotChain, Workbench } from './images.js';

const listed = (bench, ...flags) => parseJsonLines(bench.run('subvolume list', ['--json', ...flags]));
const hasQuotaGroup = (bench, id) =>
  bench.inspect((forest) => forest.tree(TreeId.QUOTA).get(key(0, ItemType.QGROUP_INFO, id)) !== undefined);

function filesBelow(listing, folder) {
  return listing
    .filter(({ path }) => path.startsWith(`${folder}/`))
    .map((entry) => ({ ...entry, path: entry.path.slice(folder.length) }));
}

for (const features of ['quota', 'squota']) {
  test(`snapshots that are edited in one transaction and deleted give all back, with ${features}`, (t) => {
    const bench = Workbench.blank(t, { features: [features] });
    const empty = bench.usage();
    snapshotChain(bench);
    bench.assertSound();
    const before = listImages(bench.paths);
    assert.deepEqual(filesBelow(before, '/frozen'), filesBelow(before, '/c'));
    assert.notDeepEqual(filesBelow(before, '/b'), filesBelow(before, '/c'));

    bench.run('subvolume delete', ['/b', '/a']);
    bench.assertSound();
    assert.deepEqual(filesBelow(listImages(bench.paths), '/c'), filesBelow(before, '/c'));
    assert.equal(hasQuotaGroup(bench, 256), features === 'squota');

    bench.run('subvolume delete', ['/c', '/frozen']);
    bench.assertSound();
    assert.deepEqual(bench.usage(), empty);
    assert.equal(hasQuotaGroup(bench, 259), false);
  });

  test(`a write that takes a group over its limit is done, with a warning, with ${features}`, (t) => {
    const bench = Workbench.blank(t, { features: [features] });
    const limit = QgroupLimit.encode({ flags: 1, maxReferenced: MIB });
    bench.commit((forest) => forest.tree(TreeId.QUOTA).put(key(0, ItemType.QGROUP_LIMIT, TreeId.FS), limit));
    const warningsOf = (edit) => {
      const warnings = [];
      const image = open(bench.paths, { write: true, onWarning: (message) => warnings.push(message) });
      edit(image);
      image.close();
      return warnings.join();
    };
    const write = (path) => warningsOf((image) => image.writeFile(path, Buffer.alloc(0.75 * MIB)));
    assert.equal(write('/within'), '');
    assert.match(write('/beyond'), /^quota group 0\/5 is over its limit \(1.5\d MiB referenced, of at most 1.00 MiB\)/);
    assert.equal(
      warningsOf((image) => image.truncate('/beyond', 0)),
      '',
    );
  });
}

for (const order of [
  ['/a', '/b'],
  ['/b', '/a'],
]) {
  test(`a leaf that one tree leaves lives on under another's copy of its parent: ${order}`, (t) => {
    const bench = Workbench.blank(t);
    bench.batch('subvolume create /a', filling(bench, '/a'), 'sync', 'subvolume snapshot /a /b');
    const files = { '/a': 'f200', '/b': 'f220' };
    bench.batch(order.map((folder) => `chmod 600 ${folder}/${files[folder]}`));
    bench.assertSound();
    bench.run('subvolume delete', ['/a']);
    bench.assertSound();
  });
}

test('a snapshot costs one block, and its key predates the blocks that are its own', (t) => {
  const bench = Workbench.blank(t);
  bench.batch('subvolume create /a', filling(bench, '/a', 200));
  const before = bench.usage();
  bench.batch('subvolume snapshot /a /plain');
  assert.deepEqual(bench.usage(), { ...before, fileTreeBlocks: before.fileTreeBlocks + 1 });
  bench.batch('subvolume snapshot /a /edited', 'rm /edited/f1');
  bench.inspect((forest) => {
    const { generation } = forest.volume.superblock;
    const [source, plain, edited] = [256, 257, 258].map((id) => forest.findRoot(id));
    assert.deepEqual([plain.key.offset, edited.key.offset], [generation - 1, generation - 1]);
    assert.deepEqual([source.item.lastSnapshot, edited.item.lastSnapshot], [generation, generation]);
  });
});

for (const name of ['healthy/balanced', 'healthy/quotas', 'healthy/simple-quotas']) {
  test(`subvolumes that Linux made can be snapshotted and deleted: ${name}`, (t) => {
    const bench = Workbench.fixture(t, name);
    const before = listImages(bench.paths);
    bench.batch('subvolume snapshot /home-before /docs', 'subvolume delete -R /home /home-before');
    bench.assertSound();
    const after = listImages(bench.paths);
    assert.deepEqual(filesBelow(after, '/docs/home-before'), filesBelow(before, '/home-before'));
    assert.deepEqual(filesBelow(after, '/home-copy'), filesBelow(before, '/home-copy'));
    assert.deepEqual(
      listed(bench).map(({ path }) => path),
      ['/', '/home-copy', '/docs/home-before'],
    );
  });
}

test('nesting, read-only snapshots and the default subvolume', (t) => {
  const bench = Workbench.blank(t);
  bench.batch(
    'subvolume create -p /x/outer /x/outer/inner',
    'touch /x/outer/inner/file',
    'subvolume snapshot -r /x/outer /frozen',
    'subvolume set-default /x/outer/inner',
  );
  const [top, outer, inner, frozen] = listed(bench);
  assert.deepEqual([top.default, inner.default, inner.parentId], [false, true, outer.id]);
  assert.equal(frozen.parentUuid, outer.uuid);
  assert.deepEqual(listed(bench, '-r'), [frozen]);
  assert.deepEqual(
    filesBelow(listImages(bench.paths), '/frozen').map(({ path }) => path),
    ['/inner'],
  );

  bench.assertRefused('subvolume create', ['/frozen/new'], /read-only/);
  bench.assertRefused('subvolume create', ['/new', '/x'], /\/x: file exists/);
  bench.assertRefused('subvolume snapshot', ['/x', '/y'], /not a subvolume/);
  bench.assertRefused('subvolume delete', ['/x/outer'], /--recursive/);
  bench.assertRefused('subvolume delete', ['-R', '/x/outer'], /default subvolume/);
  bench.assertRefused('subvolume delete', ['-i', '5'], /cannot be removed/);
  bench.assertRefused('subvolume set-default', ['999'], /no subvolume with the id 999/);

  bench.batch('subvolume set-default 5', `subvolume delete -R -i ${outer.id}`);
  bench.assertSound();
  assert.deepEqual(
    listed(bench).map(({ path }) => path),
    ['/', '/frozen'],
  );
});

test('a seed is listed but never written', (t) => {
  const bench = Workbench.blank(t, { seeding: true, label: 'seed' });
  assert.equal(listed(bench).length, 1);
  assert.equal(bench.run('label'), 'seed\n');
  bench.assertRefused('subvolume create', ['/a'], /seed/);
  bench.assertRefused('resize', ['+1G'], /seed/);
  bench.assertRefused('label', ['other'], /seed/);
});

test('a label is any one line of up to 255 bytes', (t) => {
  const bench = Workbench.blank(t);
  const longest = `${'é'.repeat(127)}x`;
  bench.run('label', [longest]);
  assert.deepEqual(JSON.parse(bench.run('label', ['--json'])), { label: longest });
  bench.assertRefused('label', [`${longest}x`], /256 bytes/, 2);
  assert.equal(bench.batch("label 'a\\x1bb'", 'label', "label ''", 'label'), 'a\\x1bb\n\n');
});
