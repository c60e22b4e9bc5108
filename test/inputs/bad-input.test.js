import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { existsSync, readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { openDevices, openForFormatting } from '../../dist/core/device/open-devices.js';
import { findSignatures, wipeSignatures } from '../../dist/core/device/containers/signatures.js';
import { btrkit, envWithout } from '../support/cli.js';
import { readSource } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { SUPERBLOCK, writeAt } from '../support/raw-images.js';
import { makeGpt } from '../support/wrappers.js';

const NAME = 'crash/append-after-link';

function assertFails(args, status, message, options) {
  const result = btrkit(args, options);
  assert.equal(result.status, status, result.stderr);
  assert.match(result.stderr, message);
}

test('a missing file, a folder, an empty file and a character device each get their message', (t) => {
  const folder = scratchFolder(t);
  writeFileSync(join(folder, 'empty'), '');
  assertFails(['ls', join(folder, 'missing')], 3, /missing: no such file/);
  assertFails(['replay', folder], 3, /is a folder/);
  assertFails(['ls', join(folder, 'empty')], 3, /empty is empty/);
  assertFails(['ls', '/dev/null'], 3, /is a character device/);
});

test('other contents are named by their magic', (t) => {
  const path = join(scratchFolder(t), 'it');
  const cases = [
    [1080, '\x53\xef', /ext4/],
    [0, 'XFSB', /XFS/],
    [0, 'LUKS\xba\xbe', /LUKS/, /cryptsetup open/],
    [512, 'LABELONE', /LVM/, /vgchange/],
    [0, '\xfd7zXZ\0', /xz/, /xz -dk .*it$/],
    [0, '\x1f\x8b\x08', /gzip/, /gzip -dk/],
    [0, '\x28\xb5\x2f\xfd', /zstd/, /zstd -d --sparse/],
    [0, 'KDMV', /VMDK/, /qemu-img convert/],
    [0, 'nothing', /holds no btrfs/],
  ];
  for (const [offset, magic, message, hint] of cases) {
    writeFileSync(path, Buffer.alloc(MIB));
    writeAt(path, offset, Buffer.from(magic, 'latin1'));
    assert.throws(() => readSource({ paths: [path] }), { code: 'ERR_NOT_BTRFS', message, ...(hint && { hint }) });
  }
});

test('a mirror that is left under another file system is used only on request', (t) => {
  const paths = unpackFixture(NAME, scratchFolder(t));
  writeAt(paths[0], 0, Buffer.concat([Buffer.from('XFSB')], 128 * KIB));
  assert.throws(() => readSource({ paths }), { message: /XFS/, hint: /--super 1/ });
  assert.deepEqual(readSource({ paths, recovery: { superblock: 1 } }).listing, fixtureListing(NAME, 'committed'));
});

test('a truncated image is damage, is read as far as it goes, and is not written', (t) => {
  const [image] = unpackFixture(NAME, scratchFolder(t));
  truncateSync(image, 120 * MIB + 512);
  const { listing, recovery } = readSource({ paths: [image] });
  assert.deepEqual([listing, recovery.truncated.length], [fixtureListing(NAME), 1]);
  assertFails(['ls', image], 1, /is truncated: it has 125829632 of its/);
  assertFails(['replay', image], 1, /cannot write, since .* is truncated/);
  truncateSync(image, MIB);
  assertFails(['ls', image], 1, /is truncated/);
  writeAt(image, SUPERBLOCK + 100, Buffer.alloc(100, 1));
  assertFails(['ls', image], 1, /has no good superblock/);
});

test('an image that another btrkit writes is refused, until that is killed', async (t) => {
  const [image] = unpackFixture(NAME, scratchFolder(t));
  const module = new URL('../../dist/core/device/open-devices.js', import.meta.url);
  const script = `(await import('${module}')).openDevices({ paths: [process.argv[1]] }, 'write');
    console.log('open'); setInterval(() => {}, 1000);`;
  const writer = spawn(process.execPath, ['--input-type=module', '-e', script, image]);
  t.after(() => writer.kill());
  await once(writer.stdout, 'data');
  assertFails(['replay', image], 3, /is in use: another btrkit/);
  assert.equal(btrkit(['ls', image]).status, 0);
  writer.kill('SIGKILL');
  await once(writer, 'exit');
  assert.throws(() => openDevices({ paths: [image, image] }, 'write'), /is named twice/);
  const env = { ...envWithout('koffi'), PATH: '' };
  assertFails(['replay', image], 0, /cannot be locked here/, { env });
});

test('a new file that stays empty is removed, and signatures are wiped', (t) => {
  const disk = join(scratchFolder(t), 'disk');
  openForFormatting({ paths: [disk] })[0].close();
  assert.ok(!existsSync(disk));
  makeGpt(disk, [4 * MIB]);
  const [device] = openForFormatting({ paths: [disk] });
  t.after(() => device.close());
  const names = findSignatures(device).map(({ name }) => name);
  assert.deepEqual(names, ['a GPT partition table', 'a GPT partition table', 'an MBR partition table']);
  wipeSignatures(device);
  assert.deepEqual(findSignatures(device), []);
});

test('direct I/O takes any offset and length, and keeps an odd file size', (t) => {
  const path = join(scratchFolder(t), 'direct');
  const model = Buffer.alloc(5 * MIB + 700, 'model');
  writeFileSync(path, model);
  const device = FileDevice.open(path, { writable: true, direct: true });
  t.after(() => device.close());
  const random = seededRandom(2);
  const ranges = Array.from({ length: 20 }, () => [random(5 * MIB), random(700)]);
  for (const [offset, length] of [[1, model.length - 2], ...ranges, [model.length - 3, 3]]) {
    const bytes = Buffer.alloc(length, `${offset}`);
    device.write(bytes, offset);
    model.set(bytes, offset);
    const back = Buffer.alloc(length + Math.min(offset, 9));
    device.read(back, offset + length - back.length);
    assert.ok(back.equals(model.subarray(offset + length - back.length, offset + length)));
  }
  assert.ok(readFileSync(path).equals(model));
});
