import assert from 'node:assert/strict';
import { execFileSync } from 'node:child_process';
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { build, makeSample, tarEntry, tarOf } from '../mkfs/sources.js';
import { checkImages } from '../support/check.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { noise } from '../support/random.js';

function blank(t, options) {
  const image = join(scratchFolder(t), 'image');
  build([image], { size: 128 * MIB, ...options });
  return image;
}

function listing(image) {
  assert.deepEqual(checkImages([image]).findings, []);
  return listImages([image]);
}

function unpack(image, dest, ...entries) {
  return btrkit(['put', '--from-tar', '-', image, dest], { input: tarOf(...entries) });
}

for (const [tarFlags, putFlags] of [
  [['--format=gnu'], []],
  [
    ['--format=pax', '--gzip'],
    ['--compress', 'zstd'],
  ],
]) {
  test(`put unpacks an archive of GNU tar ${tarFlags.join(' ')} as mkfs does, with its holes`, (t) => {
    const [tree, tar, image] = [makeSample(scratchFolder(t)), join(scratchFolder(t), 'tar'), blank(t)];
    execFileSync('tar', [...tarFlags, '--sparse', '-cf', tar, '-C', tree, '.']);
    succeeds(['put', ...putFlags, '--from-tar', tar, image, '/']);
    assert.deepEqual(listing(image), listing(blank(t, { tar })));
    const back = join(scratchFolder(t), 'back');
    succeeds(['restore', image, back]);
    execFileSync('diff', ['-r', '--no-dereference', tree, back]);
    assert.match(succeeds(['stat', '--json', image, '/sparse']), /\b4096\b/);
  });
}

test('put has the rules of mkfs for ACLs, missing parents, symlinks and later entries', (t) => {
  const acl = 'user::rw-,group::r--,other::---,user:bob:rwx:7,mask::rwx';
  const entries = [
    tarEntry('dev/null', { type: '3', uid: 7, device: { major: 1, minor: 3 } }),
    tarEntry('acl', {
      records: [
        ['SCHILY.acl.access', acl],
        ['SCHILY.xattr.com.apple.x', 'y'],
      ],
    }),
    tarEntry('kept', { data: noise(9000) }),
    tarEntry('old-name', { type: '1', linkPath: 'kept' }),
    tarEntry('old-name', { type: '1', linkPath: 'old-name' }),
    tarEntry('kept', { data: 'new' }),
    tarEntry('z', { type: '5', records: [['SCHILY.xattr.user.first', '1']] }),
    tarEntry('z', { type: '5', mode: 0o700 }),
    tarEntry('gone/deep/below', { data: noise(9000, 4) }),
    tarEntry('gone', { type: '2', linkPath: '../../z' }),
    tarEntry('gone/through', { data: 'y' }),
  ];
  const [image, tar] = [blank(t), join(scratchFolder(t), 'tar')];
  writeFileSync(tar, tarOf(...entries));
  const { status, stderr } = unpack(image, '/', ...entries);
  assert.equal(status, 0, stderr);
  assert.match(stderr, /acl cannot have the attribute com.apple.x/);
  assert.deepEqual(listing(image), listing(blank(t, { tar })));
});

test('an archive stays within DEST, replaces files, and is linked across subvolumes', (t) => {
  const image = blank(t);
  const script = 'mkdir /etc /to\ntouch /etc/file\nln -s /etc /to/out\nln /etc/file /to/file\nsubvolume create /to/sub';
  succeeds(['batch', image, '-'], { input: script });
  const { status, stderr } = unpack(
    image,
    '/to',
    tarEntry('out/file', { data: 'through' }),
    tarEntry('file', { data: 'new' }),
    tarEntry('sub/link', { type: '1', linkPath: 'file' }),
  );
  assert.equal(status, 0, stderr);
  assert.equal(succeeds(['cat', image, '/etc/file', '/to/etc/file', '/to/file', '/to/sub/link']), 'throughnewnew');
  assert.deepEqual(checkImages([image]).findings, []);
});

test('a bad archive, or one that would replace a folder of the image, changes nothing', (t) => {
  const image = blank(t);
  assert.equal(unpack(image, '/new', tarEntry('folder/file')).status, 0);
  const before = listing(image);
  for (const [entry, message] of [
    [tarEntry('folder'), /\/new\/folder: is a folder/],
    [tarEntry('../up'), /"\.\." is not allowed/],
    [noise(512), /damaged header/],
  ]) {
    const { status, stderr } = unpack(image, '/new', tarEntry('first', { data: noise(9000) }), entry);
    assert.equal(status, 3);
    assert.match(stderr, message);
  }
  assert.match(unpack(image, '/new/folder/file').stderr, /not a folder/);
  assert.equal(btrkit(['put', '--from-tar', '-', image, 'source', '/']).status, 2);
  assert.deepEqual(listing(image), before);
});
