import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { gzipSync } from 'node:zlib';
import zstd from 'zstd-napi';
import { MIB } from '../../dist/core/base/numbers.js';
import { listImages, withFileSystem } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { noise } from '../support/random.js';
import { build, contentAt, nodeAt, tarEntry, tarOf } from './sources.js';

function unpack(t, archive, options) {
  const folder = scratchFolder(t);
  const [tar, image] = [join(folder, 'archive'), join(folder, 'image')];
  fs.writeFileSync(tar, archive);
  assert.deepEqual(build([image], { tar, ...options }).findings, []);
  const entries = new Map(listImages([image]).map((entry) => [entry.path, entry]));
  return { image, entries, content: (path) => withFileSystem({ paths: [image] }, (opened) => contentAt(opened, path)) };
}

test('owners, devices, nanoseconds, long and odd names, and binary attributes', (t) => {
  const long = `${'d'.repeat(200)}/caf\xe9`;
  const { entries } = unpack(
    t,
    tarOf(
      tarEntry('./', { type: '5', mode: 0o1777, uid: 3_000_000 }),
      tarEntry('/dev/null', { type: '3', mode: 0o666, device: { major: 1, minor: 300 } }),
      tarEntry(long, { data: 'x', records: [['SCHILY.xattr.user.a%3Db', '\0\xff\n']] }),
      tarEntry('link', { type: '1', linkPath: long }),
      tarEntry('bsd', { records: [['LIBARCHIVE.xattr.user.a%20b', 'AAE']], mtime: { sec: -2, nsec: 1 } }),
    ),
  );
  assert.deepEqual(entries.get('/'), { path: '/', type: 'dir', mode: '1777', uid: 3_000_000, gid: 0 });
  assert.equal(entries.get('/dev').mode, '755');
  assert.equal(entries.get('/dev/null').device, '1:300');
  const { same_as: first, xattrs, mtime_ns: mtime } = entries.get('/link');
  assert.deepEqual([first, xattrs, mtime], [`/${'d'.repeat(200)}/caf%E9`, { 'user.a=b': '00ff0a' }, '1000000000005']);
  assert.deepEqual([entries.get('/bsd').xattrs, entries.get('/bsd').mtime_ns], [{ 'user.a b': '0001' }, '-1999999999']);
});

test('an ACL in text becomes the attribute that Linux stores', (t) => {
  const withAcl = (acl) => tarOf(tarEntry('file', { records: [['SCHILY.acl.access', acl]] }));
  const { entries } = unpack(t, withAcl('user::rw-,group::r--,other::---,user:bob:rwx:7,mask::rwx'));
  const expected = '02000000 01000600ffffffff 0200070007000000 04000400ffffffff 10000700ffffffff 20000000ffffffff';
  assert.deepEqual(entries.get('/file').xattrs, { 'system.posix_acl_access': expected.replaceAll(' ', '') });
  assert.throws(() => unpack(t, withAcl('user:bob:rwx')), /file has an ACL that gives the user "bob" no number/);
});

test('later entries replace earlier ones, and symlinks lead nowhere outside', (t) => {
  const archive = tarOf(
    tarEntry('z/file', { data: noise(50_000) }),
    tarEntry('kept', { data: noise(9000, 2) }),
    tarEntry('old-name', { type: '1', linkPath: 'kept' }),
    tarEntry('kept', { data: 'new' }),
    tarEntry('z/file', { data: noise(9000, 3) }),
    tarEntry('z', { type: '5', mode: 0o700 }),
    tarEntry('gone/below', { data: noise(9000, 4) }),
    tarEntry('gone', { type: '2', linkPath: '../../z' }),
    tarEntry('gone/through', { data: 'y' }),
  );
  const { entries, content } = unpack(t, archive);
  assert.deepEqual([...entries.keys()], ['/', '/gone', '/kept', '/old-name', '/z', '/z/file', '/z/through']);
  assert.equal(entries.get('/z').mode, '700');
  assert.deepEqual(['kept', 'old-name', 'z/file'].map(content), [Buffer.from('new'), noise(9000, 2), noise(9000, 3)]);
});

test('a sparse file keeps its holes', (t) => {
  const records = [
    ['GNU.sparse.size', String(5 * MIB)],
    ['GNU.sparse.map', `512,512,2048,512,${3 * MIB - 512},1024`],
  ];
  const data = noise(2048);
  const { image, content } = unpack(t, tarOf(tarEntry('sparse', { data, records })));
  const expected = Buffer.alloc(5 * MIB);
  data.copy(expected, 512, 0, 512);
  data.copy(expected, 2048, 512, 1024);
  data.copy(expected, 3 * MIB - 512, 1024);
  assert.ok(content('sparse').equals(expected));
  assert.equal(
    withFileSystem({ paths: [image] }, (opened) => nodeAt(opened, 'sparse').item.byteCount),
    3 * 4096,
  );
});

test('gzip and zstd, also in several parts', (t) => {
  const data = noise(700_000);
  const archive = tarOf(tarEntry('file', { data }));
  for (const pack of [gzipSync, zstd.compress]) {
    const packed = Buffer.concat([pack(archive.subarray(0, 300_000)), pack(archive.subarray(300_000))]);
    assert.ok(unpack(t, packed).content('file').equals(data));
    assert.throws(() => unpack(t, packed.subarray(0, -3)), /cannot be decompressed: it ends early/);
  }
});

test('a bad archive gets a message that names the place', (t) => {
  const file = tarEntry('file', { data: noise(9000) });
  const sparse = (map) => [
    ['GNU.sparse.size', '100'],
    ['GNU.sparse.map', map],
  ];
  for (const [archive, message] of [
    [noise(2000), /its first entry is no tar header/],
    [Buffer.alloc(0), /ends early/],
    [Buffer.from('\xfd7zXZ\0', 'latin1'), /compressed with xz/],
    [file.subarray(0, 5000), /file is cut off/],
    [file, /ends early/],
    [tarOf(file, noise(512)), /the entry at byte 10752 has a damaged header/],
    [tarOf(tarEntry('a/../../b')), /"\.\." is not allowed/],
    [tarOf(tarEntry('link', { type: '1', linkPath: '../x' })), /"\.\." is not allowed/],
    [tarOf(tarEntry('link', { type: '1', linkPath: 'x' })), /link is a hard link to x, which is no file/],
    [tarOf(file, tarEntry('file/below')), /file\/below: not a folder/],
    [tarOf(tarEntry('loop', { type: '2', linkPath: 'loop' }), tarEntry('loop/x')), /too many levels/],
    [tarOf(tarEntry('n'.repeat(256))), /name too long/],
    [tarOf(tarEntry('odd', { type: 'M' })), /odd has the unknown type "M"/],
    [tarOf(tarEntry('s', { records: sparse('90,20') })), /s has a bad sparse map/],
    [tarOf(tarEntry('s', { records: sparse('0,20') })), /does not fit its data/],
    [tarOf(tarEntry('x', { records: [['SCHILY.xattr.user.big', 'v'.repeat(20_000)]] })), /user.big of x does not fit/],
  ]) {
    assert.throws(() => unpack(t, archive), message);
  }
});
