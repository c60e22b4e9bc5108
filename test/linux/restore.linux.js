// Holds what restore writes, and what GNU tar makes of its archives, against the listings that Linux gave.
import assert from 'node:assert/strict';
import { execFileSync, spawnSync } from 'node:child_process';
import { mkdirSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { listImages } from '../support/core.js';
import { BTRKIT, btrkit, named } from '../support/cli.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';
import { listFolder } from './guest.js';

/** user::rwx, user:1234:r--, group::r-x, mask::r-x, other::r-x */
const ACL = Buffer.from(
  '0200000001000700ffffffff02000400d204000004000500ffffffff10000500ffffffff20000500ffffffff',
  'hex',
);
const ALL_XATTRS = ['--xattrs', '--xattrs-include=*'];

function restore(images, out, ...flags) {
  const { status, stderr } = btrkit(['restore', '-s', ...flags, ...named(images), out]);
  assert.equal(status, 0, stderr);
}

function throughTar(images, out, tarFlags) {
  restore(images, `${out}.tar`, '--tar');
  mkdirSync(out);
  execFileSync('tar', ['-xpf', `${out}.tar`, '-C', out, '--warning=no-timestamp', ...tarFlags]);
  return listFolder(out);
}

for (const name of ['healthy/node-64k-sha256-zlib', 'healthy/old-features', 'crash/many-hard-links']) {
  test(`${name} comes back whole, in a folder and through GNU tar`, (t) => {
    const folder = scratchFolder(t);
    const images = unpackFixture(name, folder);
    const expected = fixtureListing(name);
    restore(images, join(folder, 'out'));
    assert.deepEqual(listFolder(join(folder, 'out')), expected);
    assert.deepEqual(
      throughTar(images, join(folder, 'extracted'), ALL_XATTRS),
      expected.filter(({ type }) => type !== 'socket'),
    );
  });
}

test('a metadata dump lists like its image, and gives no zeros for the contents that it lacks', (t) => {
  const [image] = unpackFixture('healthy/default', scratchFolder(t));
  const dump = `${image}.dump`;
  execFileSync('btrfs-image', [image, dump]);
  const listed = btrkit(['ls', '-lR', dump]);
  assert.deepEqual([listed.status, listed.stdout], [0, btrkit(['ls', '-lR', image]).stdout.replace(/ -> .*/g, '')]);
  for (const path of ['docs/size-100', 'nocow']) {
    const { status, stdout } = btrkit(['cat', dump, path]);
    assert.deepEqual([status, stdout], [1, '']);
  }
});

function awkwardImage(t) {
  return sketchImage(t, (sketch) => {
    const acls = { 'system.posix_acl_access': ACL, 'system.posix_acl_default': ACL };
    const shared = sketch.add(TOP, 'shared', 'dir', { xattrs: acls });
    sketch.small(shared, 'no-acl', 'text');
    sketch.add(shared, 'no-acl-either', 'dir');
    const locked = sketch.add(TOP, 'locked', 'dir', { permissions: 0 });
    const xattrs = { 'user.a=b%c': Buffer.from([0, 10, 255]) };
    sketch.link(TOP, 'link', sketch.small(locked, '\xe9'.repeat(200), 'text', { permissions: 0o400, xattrs }));
    sketch.small(TOP, 'symlink', '\xff'.repeat(150), { kind: 'symlink', permissions: 0o777 });
    const capability = Buffer.from('0100000200200000000000000000000000000000', 'hex');
    const foreign = { uid: 4_000_000_000, gid: 3_000_000, permissions: 0o6755 };
    sketch.small(TOP, 'program', 'text', { ...foreign, xattrs: { 'security.capability': capability } });
    sketch.add(TOP, 'null', 'char', { device: 2 ** 20 + 3 });
    const sparse = sketch.add(TOP, `sparse-${'\xe9'.repeat(120)}`, 'file', { size: 2 ** 40 + 1 });
    sketch.extent(sparse, 0, 3, { kind: 'inline', inline: Buffer.from('abc') });
    sketch.extent(sparse, 2 ** 40, 2 ** 40 + SECTOR, sketch.data(Buffer.from('z')));
  });
}

test('ACLs, capabilities, large ids, odd names and a terabyte of holes come back, whatever ACL the target passes on', (t) => {
  const { folder, paths, out } = awkwardImage(t);
  const expected = listImages(paths);
  assert.deepEqual(throughTar(paths, join(folder, 'by-xattrs'), ALL_XATTRS), expected);
  assert.deepEqual(
    throughTar(paths, join(folder, 'by-acls'), [...ALL_XATTRS, '--xattrs-exclude=system.*', '--acls']),
    expected,
  );
  execFileSync('setfacl', ['-d', '-m', 'u:4321:rwx', folder]);
  restore(paths, out);
  assert.deepEqual(listFolder(out), expected);
  restore(paths, out, '-o');
  assert.deepEqual(listFolder(out), expected);
});

test('without privileges, locked folders are filled, and one line sums up what cannot be set', (t) => {
  const { paths, image, out } = awkwardImage(t);
  const expected = listImages(paths).filter(({ type }) => type !== 'char');
  const program = expected.find(({ path }) => path === '/program');
  Object.assign(program, { uid: 0, gid: 0, mode: '755' });
  delete program.xattrs;
  for (const flags of [[], ['-o']]) {
    const command = [
      '--bounding-set=-all',
      '--inh-caps=-all',
      process.execPath,
      BTRKIT,
      'restore',
      ...flags,
      image,
      out,
    ];
    const { status, stderr } = spawnSync('setpriv', command, { encoding: 'utf8' });
    const line = 'could not restore 1 owner, 1 extended attribute, 1 device node (operation not permitted)';
    assert.deepEqual([status, stderr], [0, `btrkit: warning: ${line}\n`]);
    assert.deepEqual(listFolder(out), expected);
  }
});
