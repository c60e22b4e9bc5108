import assert from 'node:assert/strict';
import { test } from 'node:test';
import { listImages } from '../support/core.js';
import { fixtureListing } from '../support/images.js';
import { extentsOf, fragments, Workbench } from './images.js';

/** Fails if any file looks different afterwards. */
function defrag(bench, ...args) {
  const listing = listImages(bench.paths);
  const report = JSON.parse(bench.run('defrag', ['--json', ...args]));
  assert.deepEqual(listImages(bench.paths), listing);
  return report;
}

/** Each extent as its kind and its length in KiB. */
function layout(bench, path) {
  const extents = bench.inspect((forest) => extentsOf(forest, path));
  return extents.map(({ kind, compression, start, end }) => `${compression ? 'packed' : kind} ${(end - start) / 1024}`);
}

test('runs are joined up to the target size, around holes and preallocated extents', (t) => {
  const bench = Workbench.blank(t, { features: ['quota,^no-holes'] });
  bench.batch(
    'mkdir /d',
    fragments(bench, ['/d/one', '/d/two']),
    'ln /d/one /d/link',
    'fallocate --punch-hole --offset 16K --length 8K /d/one',
    'fallocate --zero-range --offset 64K --length 16K /d/one',
    'truncate --size 261000 /d/one',
  );
  assert.equal(defrag(bench, '-t', '64K', '/d/two').after.extents, 4);
  assert.deepEqual(layout(bench, '/d/two'), Array(4).fill('regular 64'));
  assert.deepEqual(defrag(bench, '-r', '/d'), {
    files: 2,
    changedFiles: 2,
    sharedExtents: 0,
    rewrittenBytes: String(488 * 1024),
    before: { extents: 63, diskBytes: String(504 * 1024) },
    after: { extents: 5, diskBytes: String(504 * 1024) },
  });
  assert.deepEqual(layout(bench, '/d/one'), ['regular 16', 'hole 8', 'regular 40', 'preallocated 16', 'regular 176']);
  assert.equal(defrag(bench, '-r', '/d').rewrittenBytes, '0');
  bench.assertSound();
});

test('what clones and snapshots share is left alone unless asked', (t) => {
  const bench = Workbench.blank(t);
  bench.batch(
    'subvolume create /s',
    fragments(bench, ['/cloned', '/s/file']),
    'cp --source-offset 32K --offset 0 --length 32K /cloned /clone',
    'subvolume snapshot -r /s /frozen',
  );
  assert.equal(defrag(bench, '-r', '/').files, 2);
  assert.deepEqual(layout(bench, '/cloned'), ['regular 32', ...Array(8).fill('regular 4'), 'regular 192']);
  assert.match(bench.run('defrag', ['/s/file']), /Before +64 .*\nAfter +64 [^]*Left 64 shared extents alone/);
  assert.equal(defrag(bench, '--shared', '/s/file').after.extents, 1);
  assert.equal(layout(bench, '/frozen/file').length, 64);
  bench.assertRefused('defrag', ['/frozen/file'], /read-only/);
  bench.assertRefused('defrag', ['/s'], /Add -r/);
  bench.assertSound();
});

test('compression is put on, kept and taken off, but not on NOCOW files', (t) => {
  const bench = Workbench.blank(t);
  bench.batch('touch /nocow', 'chattr +C /nocow', fragments(bench, ['/text', '/nocow']));
  const { before, after } = defrag(bench, '--compress', 'zstd:5', '/text', '/nocow');
  assert.equal(before.diskBytes - after.diskBytes, (256 - 8) * 1024);
  assert.deepEqual(layout(bench, '/nocow'), ['regular 256']);
  bench.batch(`put --offset 8K ${bench.local('patch')} /text`, 'defrag /text');
  assert.deepEqual(layout(bench, '/text'), ['packed 128', 'packed 128']);
  defrag(bench, '--compress', 'no', '/text');
  assert.deepEqual(layout(bench, '/text'), ['regular 256']);
  bench.assertRefused('defrag', ['--compress', 'zstd:99', '/text'], /no level/, 2);
  bench.assertSound();
});

test('every kind of file that Linux wrote survives being rewritten', (t) => {
  const bench = Workbench.fixture(t, 'healthy/balanced');
  assert.match(bench.run('defrag', ['-r', '--shared', '--compress', 'lzo', '/', '/home']), /Rewrote [1-9]/);
  assert.deepEqual(listImages(bench.paths), fixtureListing('healthy/balanced'));
  bench.assertSound();
});
