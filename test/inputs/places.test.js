import assert from 'node:assert/strict';
import { statSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { chooseTable } from '../../dist/core/device/containers/choose-table.js';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { btrkit, succeeds } from '../support/cli.js';
import { scratchFolder } from '../support/images.js';
import { digestOf, readAt, SUPERBLOCK, writeAt } from '../support/raw-images.js';
import { makeGpt, mbrSector } from '../support/wrappers.js';

function blank(t, size) {
  const disk = join(scratchFolder(t), 'disk');
  writeFileSync(disk, '');
  truncateSync(disk, size);
  return disk;
}

/** A btrfs of 8 MiB, with a megabyte behind it. */
function small(t) {
  const image = blank(t, 9 * MIB);
  succeeds(['mkfs', '-q', '-M', '-b', '8M', image]);
  return image;
}

function assertRefused(disk, args, status, pattern) {
  const before = digestOf(disk);
  const result = btrkit(args);
  assert.match(result.stderr, pattern);
  assert.deepEqual([result.status, digestOf(disk)], [status, before]);
}

const hasBtrfsAt = (disk, start) => readAt(disk, start + SUPERBLOCK + 64, 8).toString() === '_BHRfS_M';

test('a stale signature does not change the size of sectors, and a doubt about it stops a write', (t) => {
  const disk = blank(t, 80 * MIB);
  const mkfs = ['mkfs', '-qf', '-M', disk];
  writeAt(disk, 8 * MIB, Buffer.from('XFSB'));
  writeAt(disk, 0, mbrSector([[0x83, 2048, 14336]]));
  assertRefused(
    disk,
    [...mkfs, '--partition', '1'],
    2,
    /512 or of 4096[^]*--image-offset 8388608 .*--image-offset 1048576/,
  );
  writeAt(
    disk,
    0,
    mbrSector([
      [0x83, 2048, 14336],
      [0x83, 16384, 100000],
    ]),
  );
  succeeds([...mkfs, '--partition', '1']);
  assert.deepEqual([hasBtrfsAt(disk, MIB), hasBtrfsAt(disk, 8 * MIB)], [true, false]);
});

test('a blank disk whose MBR suits sectors of 4096 bytes is written once an offset is given', (t) => {
  const disk = blank(t, 32 * MIB);
  writeAt(disk, 0, mbrSector([[0x83, 256, 4096]]));
  assertRefused(disk, ['mkfs', '-M', '--partition', '1', disk], 2, /--image-offset 1048576/);
  succeeds(['mkfs', '-M', '--image-offset', '1M', disk]);
  succeeds(['mkdir', '--partition', '1', disk, '/x']);
});

test('the partitions of an odd MBR have the numbers that Linux gives them', (t) => {
  const disk = blank(t, 8 * MIB);
  const unused = [0, 0, 0];
  writeAt(disk, 0, mbrSector([unused, [0, 100, 50], [0x0f, 1000, 9000], [0x83, 20000, 10]]));
  // No partition, and a status that an MBR could not have.
  writeAt(disk, 1000 * 512, mbrSector([unused, [0x05, 1000, 500]]).fill(0x33, 446, 447));
  writeAt(
    disk,
    2000 * 512,
    mbrSector([
      [0x05, 2000, 500],
      [0, 10, 20],
      [0x83, 400, 200],
      [0x83, 100, 30],
    ]),
  );
  writeAt(disk, 3000 * 512, mbrSector([[0x83, 10, 40]]));
  const device = FileDevice.open(disk);
  t.after(() => device.close());
  const found = chooseTable(device).partitions.map(({ number, start }) => `${number}:${start / 512}`);
  assert.deepEqual(found, ['2:100', '5:2010', '6:2100', '7:3010']);
});

test('a table that Linux would not use, or partitions that overlap, are read but not written', (t) => {
  const image = small(t);
  const disk = blank(t, 0);
  for (const [harm, reason] of [
    [() => writeAt(disk, 512, Buffer.alloc(512)), /only the backup/],
    [() => writeAt(disk, 0, Buffer.alloc(512)), /no protective MBR/],
    [
      () =>
        writeAt(
          disk,
          0,
          mbrSector([
            [0x83, 2048, 18432],
            [0x83, 19000, 100],
          ]),
        ),
      /overlaps partition 2/,
    ],
  ]) {
    makeGpt(disk, [image]);
    harm();
    succeeds(['ls', disk]);
    assertRefused(disk, ['mkdir', disk, '/x'], 2, reason);
    succeeds(['mkdir', '--image-offset', '1M', disk, '/x']);
  }
});

test('a btrfs from before a disk was partitioned is not written', (t) => {
  const disk = small(t);
  writeAt(disk, 0, mbrSector([[0x83, 8192, 8192]]));
  assertRefused(disk, ['mkdir', disk, '/x'], 2, /--image-offset 0/);
  succeeds(['mkdir', '--image-offset', '0', disk, '/x']);
});

test('the header of a container counts before a superblock in it', (t) => {
  const image = small(t);
  for (const [offset, magic, name] of [
    [0, 'KDMV', /VMDK/],
    [0, 'vhdxfile', /VHDX/],
    [64, '\x7f\x10\xda\xbe', /VDI/],
    [0, 'LUKS\xba\xbe', /LUKS/],
    [512, 'LABELONE', /LVM/],
  ]) {
    writeAt(image, 0, Buffer.alloc(KIB).fill(magic, offset, offset + magic.length, 'latin1'));
    assertRefused(image, ['check', image], 3, name);
    assertRefused(image, ['mkdir', '--image-offset', '0', image, '/x'], 3, name);
  }
});

test('a fixed VHD keeps its footer', (t) => {
  const image = small(t);
  writeAt(image, 9 * MIB, Buffer.alloc(512).fill('conectix', 0, 8));
  succeeds(['resize', image, 'min']);
  assert.equal(statSync(image).size, 9 * MIB + 512);
});

for (const [version, major, at] of [
  ['1.0', 1, 9 * MIB - 8 * KIB],
  ['0.90', 0, 9 * MIB - 64 * KIB],
]) {
  test(`an md member of version ${version} is read with a warning, and not written`, (t) => {
    const image = small(t);
    const header = Buffer.alloc(256);
    header.writeUInt32LE(0xa92b4efc, 0);
    header.writeUInt32LE(major, 4);
    header.writeUInt32LE(major * (at / 512), 144);
    const plain = small(t);
    writeAt(image, at, header);
    const disk = blank(t, 0);
    makeGpt(disk, [plain, image]);
    for (const [path, ...flags] of [[image], [disk, '--partition', '2'], [disk, '--image-offset', '11M']]) {
      assert.match(btrkit(['ls', path, ...flags]).stderr, /member of an md RAID/);
      assertRefused(path, ['mkdir', path, '/x', ...flags], 3, /mdadm --assemble/);
    }
    succeeds(['mkdir', disk, '--partition', '1', '/x']);
  });
}
