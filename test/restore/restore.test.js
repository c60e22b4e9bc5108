import assert from 'node:assert/strict';
import { createHash } from 'node:crypto';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { btrkit, envWithout } from '../support/cli.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';
import { contentsOf } from '../support/local-files.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

function restoreFixture(t, name, args, options) {
  const folder = scratchFolder(t);
  const out = join(folder, 'new/out');
  const result = btrkit(['restore', ...args, ...unpackFixture(name, folder), out], options);
  assert.equal(result.status, 0, result.stderr);
  return { ...result, out };
}

function localPath(out, { path }) {
  const bytes = path.replace(/%(..)/g, (_, hex) => String.fromCharCode(parseInt(hex, 16)));
  return Buffer.concat([Buffer.from(out), Buffer.from(bytes, 'latin1')]);
}

function assertContents(out, listing) {
  for (const entry of listing.filter(({ sha256 }) => sha256)) {
    assert.equal(
      createHash('sha256')
        .update(fs.readFileSync(localPath(out, entry)))
        .digest('hex'),
      entry.sha256,
      entry.path,
    );
  }
}

test('contents, modes, times, hard links and holes are as Linux shows them', (t) => {
  const { out } = restoreFixture(t, 'healthy/default', ['-s']);
  const listing = fixtureListing('healthy/default').filter(({ device }) => !device);
  assertContents(out, listing);
  for (const entry of listing) {
    const { mode, mtimeNs, nlink, uid } = fs.lstatSync(localPath(out, entry), { bigint: true });
    const keptBits = Number(uid) === entry.uid || entry.type === 'dir' ? 0o7777 : 0o1777;
    assert.equal(Number(mode) & 0o7777, parseInt(entry.mode, 8) & keptBits, entry.path);
    if (entry.type !== 'dir') assert.deepEqual([String(mtimeNs), Number(nlink)], [entry.mtime_ns, entry.nlink ?? 1]);
  }
  const { size, blocks } = fs.statSync(join(out, 'sparse'));
  assert.ok(size === 6 * 2 ** 30 && blocks < 2048);
});

test('what was fsynced comes back, unless --no-replay is given', (t) => {
  const name = 'crash/append-after-link';
  assertContents(restoreFixture(t, name, []).out, fixtureListing(name));
  assertContents(restoreFixture(t, name, ['--no-replay']).out, fixtureListing(name, 'committed'));
});

test('subvolumes always come back, also from inside each other', (t) => {
  const { out } = restoreFixture(t, 'healthy/default', ['--path', 'home']);
  assert.deepEqual(fs.readdirSync(out), ['home']);
  assert.equal(fs.readFileSync(join(out, 'home/nested/file'), 'utf8'), 'inner\n');
});

test('--path takes globs, brings whole folders and the way to them, and fails if one matches nothing', (t) => {
  const [image] = unpackFixture('healthy/default', scratchFolder(t));
  const globs = ['/docs/a/', '**/size-409[67]', 'caf?', 'latin1-\\xe9', 'new*', 'home/{nested/file,f0}', 'absent'];
  const { status, stdout, stderr } = btrkit([
    'restore',
    '-D',
    '--json',
    image,
    ...globs.flatMap((glob) => ['--path', glob]),
  ]);
  const lines = parseJsonLines(stdout);
  assert.deepEqual(lines.flatMap(({ restored }) => restored ?? []).sort(), [
    ...['/café', '/docs', '/docs/a', '/docs/a/b', '/docs/a/b/c', '/docs/a/hard', '/docs/size-4096', '/docs/size-4097'],
    ...['/home', '/home/f0', '/home/nested', '/home/nested/file', '/latin1-\\xe9', '/new\\x0aline'],
  ]);
  assert.equal(status, 3);
  assert.match(stderr, /nothing matches --path absent\n/);
});

test('paths longer than PATH_MAX work, and so do hard links to them', (t) => {
  const name = 'd'.repeat(200);
  const { image, out } = sketchImage(t, (sketch) => {
    let folder = TOP;
    for (let depth = 0; depth < 30; depth++) folder = sketch.add(folder, name, 'dir');
    sketch.link(TOP, 'link', sketch.small(folder, 'deep', 'text'));
  });
  assert.equal(btrkit(['restore', image, out]).status, 0);
  // Brings the lower half within reach, also of whoever removes it.
  fs.renameSync(join(out, ...Array(15).fill(name)), join(out, 'half'));
  assert.deepEqual(fs.readdirSync(out).sort(), [name, 'half', 'link']);
  const deep = fs.statSync(join(out, 'half', ...Array(15).fill(name), 'deep'));
  assert.deepEqual([deep.ino, deep.nlink], [fs.statSync(join(out, 'link')).ino, 2]);
});

test('several threads restore the same as one, whatever the umask', (t) => {
  const expected = {};
  const { image, out } = sketchImage(t, (sketch) => {
    const stored = sketch.data(Buffer.alloc(SECTOR, 'x'));
    for (let index = 0; index < 60; index++) {
      const folder = sketch.add(TOP, `d${index}`, 'dir');
      expected[`d${index}`] = '/';
      for (let size = 1; size <= 100; size++) {
        const permissions = size % 2 ? 0o666 : 0o600;
        sketch.extent(sketch.add(folder, `f${size}`, 'file', { size, permissions }), 0, SECTOR, stored);
        expected[`d${index}/f${size}`] = 'x'.repeat(size);
      }
    }
  });
  assert.equal(
    btrkit(['restore', '--threads', '3', image, out]).stdout,
    'Restored 6060 entries and 295.90 KiB of data.\n',
  );
  assert.deepEqual(contentsOf(out), expected);
  for (const [path, text] of Object.entries(expected)) {
    const { mode, mtimeNs } = fs.statSync(join(out, path), { bigint: true });
    const permissions = text === '/' ? 0o755 : text.length % 2 ? 0o666 : 0o600;
    assert.deepEqual([Number(mode) & 0o777, mtimeNs], [permissions, 1_000_000_000_123_456_789n], path);
  }
});

test('without koffi, all else is restored and one line says what is missing', (t) => {
  const env = envWithout('koffi');
  const { out, stderr } = restoreFixture(t, 'healthy/default', ['-s'], { env });
  assertContents(out, fixtureListing('healthy/default'));
  assert.match(stderr, /^btrkit: warning: could not restore .*exact times.*1 FIFO.*koffi cannot be loaded.*\n$/);
  assert.equal(fs.statSync(join(out, 'empty')).mtime.toISOString().slice(0, 19), '1969-07-20T20:17:40');
});

test('an archive is the same in a file and in a pipe, and replaces a file only with -o', (t) => {
  const folder = scratchFolder(t);
  const [image] = unpackFixture('healthy/default', folder);
  const archive = join(folder, 'out.tar');
  fs.writeFileSync(archive, 'old');
  assert.match(btrkit(['restore', '--tar', image, archive]).stderr, /file exists\nGive -o/);
  assert.equal(fs.readFileSync(archive, 'utf8'), 'old');
  assert.equal(btrkit(['restore', '-o', '--tar', image, archive]).status, 0);
  const { stdout } = btrkit(['restore', '--tar', image], { encoding: 'buffer' });
  assert.ok(stdout.equals(fs.readFileSync(archive)));
  assert.ok(stdout.length < 4 << 20, 'the holes of the 6 GiB file take no room');
});
