// A dry run is the real run, and leaves every byte as it was.
import assert from 'node:assert/strict';
import { readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit, succeeds } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { digestOf } from '../support/raw-images.js';
import { sketchImage, TOP } from '../support/sketch.js';
import { makeQcow2 } from '../support/wrappers.js';
import { zonedImages } from '../support/zoned.js';

const { commands } = JSON.parse(readFileSync(new URL('../../oclif.manifest.json', import.meta.url)));
const draw = (sketch) => sketch.small(TOP, 'file', 'hello');
const stateOf = (folder) => readdirSync(folder).map((name) => [name, digestOf(join(folder, name))]);

/** Runs it dry and then for real. Both must print the same. */
function assertRehearses(folder, args, options = {}) {
  const before = stateOf(folder);
  const dry = btrkit([...args, '--dry-run'], { cwd: folder, ...options });
  assert.deepEqual(stateOf(folder), before, args.join(' '));
  const real = btrkit(args, { cwd: folder, ...options });
  assert.deepEqual([dry.status, dry.stdout], [real.status, real.stdout]);
  if (real.status === 0) assert.notDeepEqual(stateOf(folder), before);
  return dry;
}

test('each command that keeps an undo file has a dry run', () => {
  const writers = Object.values(commands).filter(({ flags }) => flags['undo-file']);
  assert.ok(writers.length > 20);
  assert.deepEqual(
    writers.filter(({ flags }) => !flags['dry-run']).map(({ id }) => id),
    [],
  );
});

test('edits, a script, a resize and an undo are rehearsed, and so is a failure', (t) => {
  const { image, folder } = sketchImage(t, draw, { size: 32 << 20 });
  assert.match(assertRehearses(folder, ['mkdir', image, '/d', '--undo-file', 'u']).stderr, /dry run/);
  assertRehearses(folder, ['undo', 'u', image]);
  assertRehearses(folder, ['resize', image, '+8M', '--json']);
  assertRehearses(folder, ['batch', image, '-'], { input: 'touch /a\nfsync /a\nrm /file\n' });
  const failed = assertRehearses(folder, ['put', image, '-', '/large'], { input: Buffer.alloc(50 << 20, 1) });
  assert.match(failed.stderr, /no space left/);
});

test('a dry run that writes more than it keeps in memory reads it back', (t) => {
  const { image, folder } = sketchImage(t, draw, { size: 1 << 30 });
  writeFileSync(join(folder, 'large'), Buffer.alloc(270 << 20, 'text'));
  const input = 'put large /large\nsync\ntruncate -s 283115000 /large\nsync\nrm /large\n';
  assert.equal(succeeds(['batch', '--dry-run', image, '-'], { cwd: folder, input }), '');
  assert.equal(succeeds(['ls', image]), 'file\n');
});

test('the commands for zones are rehearsed', (t) => {
  const [image] = zonedImages(t);
  const folder = join(image, '..');
  assertRehearses(folder, ['zones', 'copy', image, 'copy.img']);
  rmSync(join(folder, 'copy.img.zones'));
  assertRehearses(folder, ['zones', 'init', '--json', join(folder, 'copy.img')]);
});

test('on a disk that can only be read, the dry run of an edit is refused, and that of a replay warns', (t) => {
  const folder = scratchFolder(t);
  const [image] = unpackFixture('crash/compressed-overwrite', folder);
  const disk = join(folder, 'disk.qcow2');
  makeQcow2(disk, image);
  assert.equal(assertRehearses(folder, ['mkdir', disk, '/d']).status, 3);
  for (const flags of [[], ['--discard']]) {
    const [raw, wrapped] = [image, disk].map((path) => btrkit(['replay', '--dry-run', ...flags, path]));
    assert.deepEqual([wrapped.status, wrapped.stdout, raw.stderr], [0, raw.stdout, '']);
    assert.match(wrapped.stderr, /the real run would be refused: .* can only read.*qemu-img convert/);
  }
});
