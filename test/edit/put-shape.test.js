// put shapes its content as mkfs does.
import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { linkSync, mkdirSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { open } from '../../dist/index.js';
import { tarEntry, tarOf } from '../mkfs/sources.js';
import { assertClean } from '../support/check.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';
import { noise } from '../support/random.js';

const BIG = Buffer.concat([noise(MIB, 1), Buffer.alloc(300 * KIB, 'text'), noise(777, 2)]);

function setUp(t) {
  const cwd = scratchFolder(t);
  for (const path of ['tree/home/ada', 'tree/var/db', 'tree/frozen']) mkdirSync(join(cwd, path), { recursive: true });
  for (const path of ['big', 'home/twin', 'var/db/table', 'frozen/twin']) writeFileSync(join(cwd, 'tree', path), BIG);
  writeFileSync(join(cwd, 'tree/repeats'), Buffer.concat(Array(11).fill(noise(128 * KIB, 3))));
  for (const path of ['small', 'small-twin']) writeFileSync(join(cwd, 'tree', path), noise(3000, 4));
  linkSync(join(cwd, 'tree/home/twin'), join(cwd, 'tree/home/ada/link'));
  execFileSync('tar', ['--format=pax', '-cf', 'tree.tar', '-C', 'tree', '.'], { cwd });
  succeeds(['mkfs', '-q', '-b', '128M', 'put.img'], { cwd });
  return cwd;
}

function shapeOf(path) {
  assertClean([path]);
  const listing = listImages([path]);
  const image = open(path);
  const subvolumes = image.subvolumes().map(({ path, isReadOnly, isDefault }) => [path, isReadOnly, isDefault]);
  image.close();
  const stats = parseJsonLines(succeeds(['stat', '--json', path, ...listing.map((entry) => entry.path)]));
  const flags = stats.map((each) => each.flags.filter((name) => name.startsWith('nodata')));
  const { spaces } = JSON.parse(succeeds(['dump', 'usage', '--json', path]));
  return { listing, subvolumes: subvolumes.sort(), flags, data: spaces.find(({ type }) => type === 'DATA').used };
}

for (const compress of ['no', 'zstd']) {
  test(`a folder and an archive come out as from mkfs, with compression ${compress}`, (t) => {
    const cwd = setUp(t);
    const flags = `--owner 7:8 --dedupe --compress ${compress} --inode-flags nodatacow:var/db -u default:home -u ro:frozen`;
    const run = (line) => succeeds(`${line} ${flags}`.split(' '), { cwd });
    run('mkfs -q -b 128M -r tree made.img');
    succeeds(['mkfs', '-q', '-b', '128M', 'tar.img'], { cwd });
    run('put -r --preserve put.img tree/. /');
    run('put --from-tar tree.tar tar.img /');
    const expected = shapeOf(join(cwd, 'made.img'));
    assert.ok(expected.data < 3 * MIB && expected.subvolumes.length === 3);
    for (const name of ['put.img', 'tar.img']) assert.deepEqual(shapeOf(join(cwd, name)), expected);
  });
}

test('without --preserve, and over files that exist', (t) => {
  const cwd = setUp(t);
  succeeds(['put', '-r', 'put.img', 'tree', '/new'], { cwd });
  succeeds(['put', '-rT', '--owner', '7:8', '--inode-flags', 'nodatasum:var', 'put.img', 'tree', '/new'], { cwd });
  const { listing, flags } = shapeOf(join(cwd, 'put.img'));
  assert.deepEqual(new Set(listing.slice(1).map(({ uid, gid }) => `${uid}:${gid}`)), new Set(['7:8']));
  const flagged = listing.filter((_, index) => flags[index].join() === 'nodatasum').map(({ path }) => path);
  assert.deepEqual(flagged, ['/new/var', '/new/var/db', '/new/var/db/table']);
});

test('data is not shared with a file that a later entry has replaced', (t) => {
  const cwd = setUp(t);
  const [first, second] = [noise(9000, 1), noise(9000, 2)];
  const entries = Object.entries({ a: first, './a': second, b: first }).map(([path, data]) => tarEntry(path, { data }));
  writeFileSync(join(cwd, 'tree.tar'), tarOf(...entries));
  succeeds(['put', '--dedupe', '--from-tar', 'tree.tar', 'put.img', '/'], { cwd });
  const { stdout } = btrkit(['cat', 'put.img', '/a', '/b'], { cwd, encoding: 'buffer' });
  assert.ok(stdout.equals(Buffer.concat([second, first])));
});

test('what cannot be done as asked changes nothing', (t) => {
  const cwd = setUp(t);
  succeeds(['mkdir', 'put.img', '/home'], { cwd });
  const before = listImages([join(cwd, 'put.img')]);
  writeFileSync(join(cwd, 'script'), 'put -r -u ro:/ tree /new\ntouch /new/file');
  for (const [line, status, message] of [
    ['put -r -u home put.img tree/. /', 3, /--make-subvol home: file exists/],
    ['put -r -u big put.img tree/. /', 2, /--make-subvol big: there is no such folder/],
    ['put -r --inode-flags nodatacow:none put.img tree/. /', 2, /no such file/],
    ['put --owner 1:1 --offset 1 put.img tree/big /big', 2, /is a stream/],
    ['batch put.img script', 3, /line 2: .*read-only/],
  ]) {
    const done = btrkit(line.split(' '), { cwd });
    assert.equal(done.status, status, done.stderr);
    assert.match(done.stderr, message);
  }
  assert.deepEqual(listImages([join(cwd, 'put.img')]), before);
});
