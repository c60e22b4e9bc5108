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
  const warnings = [];
  const observer = { warn: (message) => warnings.push(message), progress() {} };
  assert.deepEqual(build([image], { tar, observer, ...options }).findings, []);
  const entries = new Map(listImages([image]).map((entry) => [entry.path, entry]));
  return {
    image,
    entries,
    warnings,
    content: (path) => withFileSystem({ paths: [image] }, (opened) => contentAt(opened, path)),
  };
}

/** Without the extended header that `tarEntry` puts first. */
function plainEntry(path, options) {
  return tarEntry(path, options).subarray(1024);
}

function paxOnly(type, records) {
  const [, body] = /^\d+ mtime=[\d.]+\n([^\0]*)/.exec(tarEntry('', { records }).toString('latin1', 512));
  return plainEntry('header', { type, data: body });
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
    [tarOf(tarEntry('odd', { type: 'M' })), /odd is continued from another volume/],
    [tarOf(paxOnly('g', [['GNU.volume.filename', 'big']]), file), /big is continued from another volume/],
    [tarOf(file, Buffer.alloc(512), file), /at byte 10752 has zeros for a header/],
    [tarOf(file, Buffer.alloc(4096), noise(512), file), /at byte 10752 has zeros for a header/],
    [Buffer.concat([tarOf(), noise(512)]), /its first entry is no tar header/],
    [Buffer.concat([tarOf(file), gzipSync(tarOf(file))]), /followed by gzip data/],
    [tarOf(file, paxOnly('x', [['path', 'lost']])), /has a damaged header/],
    [tarOf(tarEntry('s', { records: sparse('90,20') })), /s has a bad sparse map/],
    [tarOf(tarEntry('s', { records: sparse('0,20') })), /does not fit its data/],
    [tarOf(tarEntry('x', { records: [['SCHILY.xattr.user.big', 'v'.repeat(20_000)]] })), /user.big of x does not fit/],
  ]) {
    assert.throws(() => unpack(t, archive), message);
  }
});

test('a name that is cut short after a slash, and the headers that overrule it', (t) => {
  const folder = `${'d'.repeat(99)}/`;
  const data = Buffer.concat([Buffer.alloc(1024), noise(100)]);
  const archive = tarOf(
    plainEntry('label', { type: 'V' }),
    paxOnly('g', [['uid', '7']]),
    plainEntry('long', { type: 'L', data: `${folder}gnu\0` }),
    plainEntry(folder, { data }),
    paxOnly('x', [
      ['path', `${folder}pax`],
      ['size', String(data.length)],
      ['uid', ''],
    ]),
    plainEntry('long', { type: 'L', data: 'overruled\0' }),
    plainEntry(folder, { data, size: 0, uid: 8 }),
    plainEntry('long', { type: 'K', data: `${folder}gnu\0` }),
    plainEntry('link', { type: '2', linkPath: folder, size: 103 }),
    plainEntry('dump/', { type: 'D', data: 'Yfile\0\0' }),
    plainEntry('old/'),
    plainEntry('renames', { type: 'N', data: 'Rename a to b\n' }),
    plainEntry('odd', { type: 'Z', data: 'odd' }),
  );
  const { entries, content, warnings } = unpack(t, archive);
  assert.deepEqual([`${folder}gnu`, `${folder}pax`, 'odd'].map(content), [data, data, Buffer.from('odd')]);
  assert.deepEqual([entries.get(`/${folder}gnu`).uid, entries.get(`/${folder}pax`).uid], [7, 8]);
  assert.equal(entries.get('/link').target, `${folder}gnu`);
  assert.deepEqual([entries.get('/dump').type, entries.get('/old').type, entries.size], ['dir', 'dir', 8]);
  assert.match(warnings.join('\n'), /^.*list of renames.*\n.*odd has the unknown type "Z".*$/);
});

test('joined archives are all unpacked, and other bytes after the end are pointed out', (t) => {
  const parts = [tarOf(paxOnly('g', [['uid', '7']]), tarEntry('first')), tarOf(tarEntry('second'))];
  for (const pack of [(bytes) => Buffer.concat([bytes, Buffer.alloc(412)]), gzipSync, zstd.compress]) {
    const { entries, warnings } = unpack(t, Buffer.concat(parts.flatMap((part) => [pack(part), Buffer.alloc(100)])));
    assert.deepEqual([entries.get('/first').uid, entries.get('/second').uid], [7, 0]);
    assert.match(warnings.join('\n'), /^.*a further archive starts at byte.*$/);
  }
  const { entries, warnings } = unpack(t, Buffer.concat([parts[1], Buffer.from('signature')]));
  assert.ok(entries.has('/second'));
  assert.match(warnings[0], /from byte 2560 on, is no archive/);
});

test('an ACL sets the mode, and attributes that Linux would not accept are left out', (t) => {
  const acl = (text) => ({ mode: 0o2660, records: [['SCHILY.acl.access', text]] });
  const having = (name, header) => ({ ...header, records: [[`SCHILY.xattr.${name}`, 'x']] });
  const { entries, warnings } = unpack(
    t,
    tarOf(
      tarEntry('masked', acl('user::rw-,group::rw-,other::---,user:1234:rw-,mask::---')),
      tarEntry('plain', acl('u::rwx\ng::r--\no::r--\n')),
      tarEntry('no-mask', acl('user::rw-,group::rw-,other::---,user:1234:rw-')),
      tarEntry('default', { records: [['SCHILY.acl.default', 'u::rwx,g::r--,o::r--']] }),
      tarEntry('nfs', { records: [['SCHILY.acl.ace', 'owner@:rwx::allow']] }),
      tarEntry('mac', having('com.apple.provenance')),
      tarEntry('mac2', having('com.apple.provenance')),
      tarEntry('link', having('user.a', { type: '2', linkPath: 'mac' })),
      tarEntry('capability', having('security.capability')),
      tarEntry('compression', having('btrfs.compression')),
    ),
  );
  assert.deepEqual(
    ['/masked', '/plain', '/no-mask'].map((path) => entries.get(path).mode),
    ['2600', '2744', '2660'],
  );
  assert.deepEqual(
    [...entries.values()].filter(({ xattrs }) => xattrs).map(({ path }) => path),
    ['/masked'],
  );
  assert.equal(warnings.length, 7);
  assert.match(warnings[3], /^mac and 1 other file cannot have the attribute com.apple.provenance/);
});
