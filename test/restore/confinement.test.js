// Whatever the image and the target hold, restore writes only inside the target.
import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { contentsOf } from '../support/local-files.js';
import { sketchImage, TOP } from '../support/sketch.js';

test('illegal names get substitutes inside the target', (t) => {
  const { image, folder, out } = sketchImage(t, (sketch) => {
    sketch.small(sketch.add(TOP, '..', 'dir'), 'up', 'a');
    for (const name of ['../escaped', 'nul\0', '.', '', 'x'.repeat(300), 'nul_~2']) sketch.small(TOP, name, 'b');
  });
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  assert.match(stderr, /the name "nul\\x00" is illegal, so "nul_~2.1" stands for it/);
  assert.deepEqual(fs.readdirSync(folder).sort(), ['1.img', 'out']);
  const files = ['.._escaped~1', 'nul_~2.1', '.~3', '~4', `${'x'.repeat(200)}~5`, 'nul_~2'].map((name) => [name, 'b']);
  assert.deepEqual(contentsOf(out), { '..~0': '/', '..~0/up': 'a', ...Object.fromEntries(files) });
});

test('a second entry of the same name is not written through the first, a symlink', (t) => {
  const outside = scratchFolder(t);
  const { image, out } = sketchImage(t, (sketch) => {
    sketch.small(TOP, 'twin', outside, { kind: 'symlink' });
    sketch.small(sketch.add(TOP, 'twin', 'dir'), 'file', 'inside');
  });
  assert.equal(btrkit(['restore', '-o', image, out]).status, 1);
  assert.deepEqual(contentsOf(outside), {});
  assert.deepEqual(contentsOf(out), { twin: `-> ${outside}`, 'twin~1': '/', 'twin~1/file': 'inside' });
});

test('a folder is restored and listed once, however many names and cycles it has', (t) => {
  const { image, out } = sketchImage(t, (sketch) => {
    const folder = sketch.add(TOP, 'a', 'dir');
    sketch.small(folder, 'file', 'text');
    sketch.link(folder, 'itself', folder);
    sketch.danglingEntry(folder, 'top', TOP, 'dir');
    sketch.link(TOP, 'b', folder);
  });
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  assert.deepEqual(stderr.match(/\S+(?=: it is a second name)/g), ['/a/itself', '/a/top', '/b']);
  assert.deepEqual(contentsOf(out), { a: '/', 'a/file': 'text' });
  const listed = btrkit(['ls', '-R', image]);
  assert.deepEqual([listed.status, listed.stdout], [1, '/a\n/a/file\n']);
});

function occupiedTarget(t) {
  const outside = scratchFolder(t);
  const { image, out } = sketchImage(t, (sketch) => {
    sketch.small(sketch.add(TOP, 'folder', 'dir'), 'file', 'new');
    sketch.small(sketch.add(TOP, 'shared', 'dir'), 'file', 'new');
    for (const name of ['symlink', 'dangling', 'hard', 'plain']) sketch.small(TOP, name, 'new');
  });
  fs.mkdirSync(join(out, 'shared'), { recursive: true, mode: 0o711 });
  fs.writeFileSync(join(outside, 'victim'), 'old');
  fs.writeFileSync(join(out, 'plain'), 'old');
  fs.symlinkSync(outside, join(out, 'folder'));
  fs.symlinkSync(join(outside, 'victim'), join(out, 'symlink'));
  fs.symlinkSync(join(outside, 'absent'), join(out, 'dangling'));
  fs.linkSync(join(outside, 'victim'), join(out, 'hard'));
  return { image, out, outside };
}

test('without -o, all that the target has stays as it is, and a dry run says so', (t) => {
  const { image, out, outside } = occupiedTarget(t);
  const before = contentsOf(out);
  const dry = btrkit(['restore', '--dry-run', image, out]);
  assert.deepEqual(contentsOf(out), before);
  assert.equal(dry.stdout, '/shared\n/shared/file\nWould restore 2 entries and 3 B of data.\n');
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 0);
  assert.match(stderr, /left out 5 names that the target already has; -o overwrites/);
  assert.equal(dry.stderr, stderr);
  assert.deepEqual(contentsOf(out), { ...before, 'shared/file': 'new' });
  assert.equal(fs.statSync(join(out, 'shared')).mode & 0o777, 0o711);
  assert.deepEqual(contentsOf(outside), { victim: 'old' });
});

test('with -o, links in the target are replaced and not written through', (t) => {
  const { image, out, outside } = occupiedTarget(t);
  assert.equal(btrkit(['restore', '-o', image, out]).status, 0);
  const files = ['folder/file', 'shared/file', 'symlink', 'dangling', 'hard', 'plain'].map((name) => [name, 'new']);
  assert.deepEqual(contentsOf(out), { folder: '/', shared: '/', ...Object.fromEntries(files) });
  assert.deepEqual(contentsOf(outside), { victim: 'old' });
});

test('not even -o replaces the image itself, or a folder that holds something', (t) => {
  const { image, folder } = sketchImage(t, (sketch) =>
    ['1.img', 'full', 'rest'].map((name) => sketch.small(TOP, name, 'new')),
  );
  fs.mkdirSync(join(folder, 'full/kept'), { recursive: true });
  const { size } = fs.statSync(image);
  const { status, stderr } = btrkit(['restore', '-o', image, folder]);
  assert.equal(status, 3);
  assert.match(stderr, /\/1.img: cannot be written: refusing to overwrite/);
  assert.match(stderr, /\/full: cannot be written: directory not empty/);
  assert.equal(fs.readFileSync(join(folder, 'rest'), 'utf8'), 'new');
  assert.equal(btrkit(['restore', '--tar', '-o', image, image]).status, 3);
  assert.equal(fs.statSync(image).size, size);
});
