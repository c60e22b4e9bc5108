// Wrappers as sfdisk, qemu-img and btrfs-image make them, and a UUID as btrfstune changes it.
import assert from 'node:assert/strict';
import { execFileSync, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { readBytes } from '../../dist/core/device/device.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { btrkit, envWithout } from '../support/cli.js';
import { readSource } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { copyInto, readAt } from '../support/raw-images.js';

const NAME = 'crash/compressed-overwrite';

function setUp(t, name = NAME) {
  const folder = scratchFolder(t);
  const run = (command, input) =>
    execFileSync('sh', ['-ec', command], { cwd: folder, input, encoding: 'utf8', stdio: 'pipe' });
  return { folder, run, image: unpackFixture(name, folder)[0], disk: join(folder, 'disk') };
}

function assertReads(source, name = NAME) {
  assert.deepEqual(readSource(source).listing, fixtureListing(name));
}

for (const sectorSize of [512, 4096]) {
  for (const [label, partition] of [
    ['gpt', 2],
    ['dos', 6],
  ]) {
    test(`a ${label} table by fdisk with sectors of ${sectorSize}`, (t) => {
      const { run, image, disk } = setUp(t);
      const { size } = statSync(image);
      const at = (bytes) => bytes / sectorSize;
      writeFileSync(disk, '');
      truncateSync(disk, size + 16 * MIB);
      const before = label === 'gpt' ? '' : `${at(3 * MIB)},,E\n${at(4 * MIB)},${at(MIB)},L\n`;
      run('cat >script', `label: ${label}\n\n${at(MIB)},${at(MIB)},U\n${before}${at(8 * MIB)},${at(size)},L\n`);
      run(`fdisk -b ${sectorSize} disk`, 'I\nscript\nw\n');
      copyInto(disk, 8 * MIB, image);
      assertReads({ paths: [disk] });
      assertReads({ paths: [disk], partition });
    });
  }
}

for (const options of [
  '-o compat=0.10',
  '-c -o cluster_size=512',
  '-c -o cluster_size=2M',
  '-c -o compression_type=zstd',
  '-o extended_l2=on',
]) {
  test(`qemu-img convert ${options}`, (t) => {
    const { run, disk } = setUp(t);
    run(`qemu-img convert -O qcow2 ${options} 1.img disk`);
    assertReads({ paths: [disk] });
  });
}

test('a chain of overlays, with zeroed and partly written clusters, reads as qemu-img reads it', (t) => {
  const { folder, run, image, disk } = setUp(t);
  run(`qemu-img create -f qcow2 -b 1.img -F raw middle
    qemu-io -c 'write -z 21M 1M' -c 'write -P 7 30M 70k' middle
    qemu-img create -f qcow2 -o extended_l2=on -b middle -F qcow2 disk 300M
    qemu-io -c 'write -P 9 30724k 6k' -c 'write -z 30740k 4k' -c 'write -z 64M 2k' -c 'write -P 3 280M 1k' disk
    qemu-img convert -O raw disk flat`);
  const [ours] = openDevices({ paths: [disk], backing: [join(folder, 'middle'), image] }, 'read');
  t.after(() => ours.close());
  assert.equal(ours.size, 300 * MIB);
  for (let at = 0; at < ours.size; at += 4 * MIB)
    assert.ok(readBytes(ours, at, 4 * MIB).equals(readAt(join(folder, 'flat'), at, 4 * MIB)), `at ${at}`);
});

for (const [name, options] of [
  ['healthy/default', ''],
  ['healthy/blake2-zstd', '-c9'],
  ['healthy/old-features', '-w -c1'],
]) {
  test(`btrfs-image ${options} of ${name} shows the same files`, (t) => {
    const { run, image, disk } = setUp(t, name);
    run(`btrfs-image ${options} 1.img disk`);
    const [dumped, raw] = [disk, image].map((path) => btrkit(['ls', '-R', path]));
    assert.deepEqual([dumped.status, dumped.stdout], [0, raw.stdout]);
    assert.ok(raw.stdout.length > 1000);
  });
}

test('a file system whose UUID was changed by btrfstune -m is read and written', (t) => {
  const { run, image } = setUp(t, 'healthy/node-4k-xxhash-lzo');
  run('btrfstune -m 1.img');
  assertReads({ paths: [image] }, 'healthy/node-4k-xxhash-lzo');
  assert.equal(btrkit(['mkdir', image, '/new']).status, 0);
  run('btrfs check 1.img');
});

test('sectors and nodes of 64K, as mkfs.btrfs fills them', (t) => {
  const { run, disk } = setUp(t);
  const text = run('mkdir source; seq 100000 | tee source/text');
  run('truncate -s 300M disk; mkfs.btrfs -q -s 64k -n 64k --rootdir source disk');
  assert.equal(btrkit(['cat', disk, '/text']).stdout, text);
});

test('without koffi, the lock is taken through flock(1)', (t) => {
  const { image } = setUp(t);
  const env = envWithout('koffi');
  const holder = openSync(image, 'r');
  spawnSync('flock', ['3'], { stdio: ['ignore', 'ignore', 'ignore', holder] });
  assert.match(btrkit(['replay', image], { env }).stderr, /is in use: another btrkit/);
  closeSync(holder);
  const { status, stderr } = btrkit(['replay', image], { env });
  assert.deepEqual([status, stderr], [0, '']);
});

test('btrkit and QEMU keep each other from writing the same disk', async (t) => {
  const { image } = setUp(t);
  const qemu = spawn('qemu-io', ['-f', 'raw', image]);
  t.after(() => qemu.kill());
  await once(qemu.stdout, 'data');
  const refused = btrkit(['replay', image]);
  assert.deepEqual([refused.status, btrkit(['ls', image]).status], [3, 0]);
  assert.match(refused.stderr, /is in use: a virtual machine/);
  qemu.stdin.end();
  await once(qemu, 'exit');

  const [device] = openDevices({ paths: [image] }, 'write');
  assert.match(spawnSync('qemu-io', ['-f', 'raw', '-c', 'quit', image], { encoding: 'utf8' }).stderr, /lock/);
  device.close();
  assert.equal(btrkit(['replay', image]).status, 0);
});
