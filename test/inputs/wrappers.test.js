import assert from 'node:assert/strict';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { BtrkitError } from '../../dist/core/base/errors.js';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { btrkit } from '../support/cli.js';
import { readSource } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { digestOf, readAt, writeAt } from '../support/raw-images.js';
import { makeGpt, makeMbr, makeMetadump, makeQcow2, mbrSector } from '../support/wrappers.js';

const NAME = 'crash/append-after-link';
const EXPECTED = fixtureListing(NAME);

function setUp(t, name = NAME) {
  const folder = scratchFolder(t);
  const images = unpackFixture(name, folder);
  return { folder, images, image: images[0], disk: join(folder, 'whole disk') };
}

function assertReads(source, expected = EXPECTED) {
  assert.deepEqual(readSource(source).listing, expected);
}

for (const sectorSize of [512, 4096]) {
  test(`the one btrfs partition is found in a GPT with sectors of ${sectorSize}, also by its backup`, (t) => {
    const { image, disk } = setUp(t);
    makeGpt(disk, [MIB, image], sectorSize);
    assertReads({ paths: [disk] });
    writeAt(disk, 0, Buffer.alloc(MIB));
    assertReads({ paths: [disk] });
  });

  test(`a logical partition is found in an MBR with sectors of ${sectorSize}`, (t) => {
    const { image, disk } = setUp(t);
    const [, , { start }] = makeMbr(disk, [MIB, MIB, image], sectorSize);
    assertReads({ paths: [disk] });
    assertReads({ paths: [disk], partition: 6 });
    assertReads({ paths: [disk], offset: start });
    writeAt(disk, start, Buffer.alloc(MIB));
    assertReads({ paths: [disk] }, fixtureListing(NAME, 'committed'));
  });
}

test('several btrfs partitions are listed, and one must be chosen', (t) => {
  const { image, disk } = setUp(t);
  const [{ start }] = makeGpt(disk, [image, MIB, image]);
  const { status, stderr } = btrkit(['ls', disk]);
  assert.equal(status, 2);
  assert.match(
    stderr,
    /partition 1 "part 1": .*btrfs [-\da-f]{36}\n.*unknown contents\n.*partition 3.*\n.*--partition N/,
  );
  for (const flags of [
    ['--partition', '3'],
    ['--offset', `${start}`],
  ])
    assert.equal(btrkit(['ls', disk, ...flags]).status, 0);
  assert.throws(() => readSource({ paths: [disk], partition: 4 }), /has no partition 4/);
  assert.throws(() => readSource({ paths: [disk], partition: 2 }), /\(partition 2\) holds no btrfs/);
  assert.throws(() => readSource({ paths: [image], partition: 1 }), /has no partition table/);
});

test('partitions that make up one file system are all taken', (t) => {
  const { images, disk } = setUp(t, 'crash/raid1');
  makeGpt(disk, images);
  const { listing, volume } = readSource({ paths: [disk] });
  assert.deepEqual([listing, volume.members.size], [fixtureListing('crash/raid1'), 2]);
});

test('a write into a partition touches nothing outside it', (t) => {
  const { image, disk } = setUp(t);
  const [{ start, length }] = makeGpt(disk, [image, MIB]);
  const outside = () => [readAt(disk, 0, start), readAt(disk, start + length, 4 * MIB)];
  const before = outside();
  assert.equal(btrkit(['replay', disk]).status, 0);
  assert.equal(readSource({ paths: [disk] }).volume.superblock.logRoot, 0);
  assertReads({ paths: [disk] });
  for (const placement of [{}, { offset: start }]) {
    const [device] = openDevices({ paths: [disk], ...placement }, 'write');
    assert.throws(() => device.write(Buffer.alloc(2, 1), length - 1), { code: 'ENOSPC' });
    device.close();
  }
  assert.deepEqual(outside(), before);
});

test('a chain of logical partitions that loops comes to an end', (t) => {
  const disk = join(scratchFolder(t), 'disk');
  makeMbr(disk, [MIB, MIB]);
  writeAt(
    disk,
    2 * MIB,
    mbrSector([
      [0x83, 2048, 2048],
      [0x05, 0, 4096],
    ]),
  );
  assert.throws(
    () => readSource({ paths: [disk] }),
    /no btrfs in its MBR partitions\n.*partition 1.*\n.*partition 5[^\n]*$/,
  );
});

for (const compressed of [false, true]) {
  test(`a qcow2 disk with ${compressed ? 'compressed' : 'plain'} clusters is read, and never written`, (t) => {
    const { image, disk } = setUp(t);
    makeGpt(disk, [image]);
    makeQcow2(`${disk}.qcow2`, disk, { compressed });
    const before = digestOf(`${disk}.qcow2`);
    assertReads({ paths: [`${disk}.qcow2`] });
    const { status, stderr } = btrkit(['replay', `${disk}.qcow2`]);
    assert.equal(status, 3);
    assert.match(stderr, /can only read\n.*qemu-img convert -O raw '.*whole disk.qcow2'/);
    assert.equal(digestOf(`${disk}.qcow2`), before);
  });

  test(`a ${compressed ? 'compressed' : 'plain'} metadata dump shows its trees, and no data`, (t) => {
    const { image, disk } = setUp(t);
    makeMetadump(disk, image, { compressed });
    const [dump, raw] = [disk, image].map((path) => btrkit(['dump', 'tree', path]));
    assert.equal(dump.stdout, raw.stdout);
    assert.match(dump.stderr, /is a metadata dump/);
    const { path } = EXPECTED.find(({ type }) => type === 'file');
    const { status, stdout, stderr } = btrkit(['cat', '--no-replay', disk, path]);
    assert.deepEqual([status, stdout], [1, '']);
    assert.match(stderr, /not in this metadata dump/);
    assert.throws(() => openDevices({ paths: [disk] }, 'write'), { code: 'EROFS' });
  });
}

test('a backing file is opened only when it is named', (t) => {
  const { image, disk } = setUp(t);
  const isOdd = (offset) => (offset / (64 * KIB)) % 2 === 1;
  makeQcow2(`${disk}.base`, image, { keeps: isOdd });
  makeQcow2(disk, image, { keeps: (offset) => !isOdd(offset), backingName: `${disk}.base` });
  assert.throws(() => readSource({ paths: [disk] }), /needs its backing file, ".*\.base"/);
  assertReads({ paths: [disk], backing: [`${disk}.base`] });
  assertReads({ paths: [disk], backing: [image] });
  assert.throws(() => readSource({ paths: [image], backing: [disk] }), /no disk needs the backing file/);
});

test('a damaged header or index of a container gives the files or a clear error', (t) => {
  const { image, disk } = setUp(t);
  const random = seededRandom(1);
  const names = (fs) => [...fs.top().subvolume.entries(256)].map(({ name }) => name);
  for (const [make, places] of [
    [makeQcow2, [0, 64 * KIB, 128 * KIB]],
    [makeMetadump, [0]],
  ]) {
    make(disk, image, { compressed: true });
    const sound = readFileSync(disk);
    let refused = 0;
    for (let round = 0; round < 60; round++) {
      writeFileSync(disk, sound);
      if (round % 10 === 0) truncateSync(disk, random(sound.length));
      else writeAt(disk, places[random(places.length)] + random(112), Buffer.of(random(256)));
      try {
        readSource({ paths: [disk] }, names);
      } catch (error) {
        assert.ok(error instanceof BtrkitError, error.stack);
        refused++;
      }
    }
    assert.ok(refused > 0);
  }
});
