import assert from 'node:assert/strict';
import * as fs from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { resolveSettings } from '../../dist/core/ops/mkfs/options/settings.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { scratchFolder } from '../support/images.js';
import { tarEntry, tarOf, UUID } from './sources.js';

test('the defaults are those of mkfs.btrfs, and a file system is overwritten only with -f', (t) => {
  const image = join(scratchFolder(t), 'image');
  const made = JSON.parse(btrkit(['mkfs', '-b', '64m', '-L', 'été', '-U', UUID, '--json', image]).stdout);
  assert.deepEqual(
    [made.label, made.uuid, made.size, made.nodeSize, made.sectorSize, made.checksum],
    ['été', UUID, String(64 * MIB), 16384, 4096, 'crc32c'],
  );
  assert.deepEqual(made.features, ['extref', 'skinny-metadata', 'no-holes', 'free-space-tree']);
  assert.deepEqual(
    made.blockGroups.map(({ profile }) => profile),
    ['single', 'DUP', 'DUP'],
  );
  const refused = btrkit(['mkfs', image]);
  assert.equal(refused.status, 3);
  assert.match(refused.stderr, /holds a btrfs file system\nAdd --force/);
  assert.match(btrkit(['mkfs', '-f', '--csum', 'xxhash', image]).stdout, /Filesystem size: +64.00 MiB.*xxhash64/s);
});

test('the name of the source need not be UTF-8', (t) => {
  const folder = scratchFolder(t);
  fs.mkdirSync(Buffer.from(join(folder, 'caf\xe9', 'inner'), 'latin1'), { recursive: true });
  assert.equal(btrkit(['mkfs', '--rootdir', join(folder, 'caf\\xe9'), join(folder, 'image')]).status, 0);
  assert.equal(listImages([join(folder, 'image')]).length, 2);
});

test('a tar on standard input gives the same bytes in every time zone and locale', (t) => {
  const folder = scratchFolder(t);
  const input = tarOf(tarEntry('b', { data: 'b' }), tarEntry('B'), tarEntry('a/c'));
  const [first, second] = [
    { TZ: 'UTC', LC_ALL: 'C' },
    { TZ: 'Asia/Tokyo', LC_ALL: 'sv_SE.UTF-8' },
  ].map((place, index) => {
    const env = { ...process.env, ...place, SOURCE_DATE_EPOCH: '1700000000' };
    const image = join(folder, String(index));
    const { status, stdout } = btrkit(['mkfs', '-q', '-U', UUID, '--from-tar', '-', image], { input, env });
    assert.deepEqual([status, stdout, listImages([image]).length], [0, '', 5]);
    return fs.readFileSync(image);
  });
  assert.ok(first.equals(second));
  assert.equal(
    btrkit(['mkfs', '--dry-run', '--from-tar', '-', join(folder, 'x')], { input }).stdout,
    `${first.length}\n`,
  );
});

test('wrong usage writes nothing', (t) => {
  const folder = scratchFolder(t);
  const image = join(folder, 'image');
  fs.writeFileSync(image, 'precious');
  for (const [args, message] of [
    [['--reflink'], /does not support mkfs.btrfs's --reflink/],
    [['-r', folder, '-u', 'missing'], /--subvol missing: there is no such folder/],
    [['-O', 'extent-tree-v2'], /does not support the feature extent-tree-v2/],
  ]) {
    const { status, stderr } = btrkit(['mkfs', '-f', ...args, image]);
    assert.equal(status, 2);
    assert.match(stderr, message);
  }
  assert.equal(fs.readFileSync(image, 'utf8'), 'precious');
  assert.match(btrkit(['mkfs', '-O', 'list-all']).stdout, /no-holes: .*\(default\)/);
});

test('options that make no sense are refused by name', () => {
  const zoned = { features: ['zoned'], rootdir: '.' };
  for (const [options, message] of [
    [{ data: 'raid7' }, /unknown data profile/],
    [{ metadata: 'raid1' }, /RAID1 metadata needs 2 devices/],
    [{ checksum: 'md5' }, /unknown checksum/],
    [{ nodeSize: 5000 }, /node size/],
    [{ nodeSize: 4096, sectorSize: 8192 }, /below the sector size/],
    [{ features: ['mixed-bg'], nodeSize: 16384 }, /mixed/],
    [{ features: ['bgt,^no-holes'] }, /block-group-tree needs/],
    [{ features: ['nonsense'] }, /unknown feature "nonsense"/],
    [{ label: 'l'.repeat(256) }, /at most 255/],
    [{ uuid: 'abc' }, /UUID/],
    [{ compress: 'zstd:99' }, /no level/],
    [{ owner: 'root' }, /no owner/],
    [{ subvolumes: ['a'] }, /needs --rootdir/],
    [{ rootdir: '.', tar: '-' }, /either/],
    [{ rootdir: '.', subvolumes: ['default:a', 'default-ro:b'] }, /only one/],
    [{ rootdir: '.', inodeFlags: ['sync:a'] }, /unknown inode flag/],
    [{ zoneSize: 4 * MIB }, /-O zoned/],
    [{ ...zoned, inodeFlags: ['nodatacow:a'] }, /zoned.*nodatacow/],
    [{ ...zoned, data: 'raid5' }, /zoned.*RAID5/],
  ]) {
    assert.throws(() => resolveSettings(options, 1), { code: 'ERR_USAGE', message });
  }
  assert.equal(resolveSettings({}, 2).metadata.name, 'RAID1');
});

test('of a repeated flag the last counts, and the top may be named as a subvolume', (t) => {
  const folder = scratchFolder(t);
  const [source, image] = [join(folder, 'source'), join(folder, 'image')];
  fs.mkdirSync(join(source, 'home'), { recursive: true });
  const overruled = '-L a -b 1G -n 4k -s 8k -m dup -d dup --csum sha256 -r nowhere --compress lzo -K -U x';
  const flags = `-Lb -b 64M -n 8k -s 4k -m single -d single --checksum xxhash --compress no -K -U ${UUID}`;
  const words = `${overruled} ${flags} -u default:/ -u home --json`.split(' ');
  const made = JSON.parse(succeeds(['mkfs', ...words, '-r', source, image]));
  assert.deepEqual(
    [made.label, made.uuid, made.size, made.nodeSize, made.sectorSize, made.checksum],
    ['b', UUID, String(64 * MIB), 8192, 4096, 'xxhash64'],
  );
  assert.ok(made.blockGroups.every(({ profile }) => profile === 'single'));
  succeeds(['mkdir', image, '/new']);
  succeeds(['mkfs', '-f', '-r', source, '-u', 'default-ro:.', image]);
  assert.match(btrkit(['mkdir', image, '/new']).stderr, /read-only/);
  succeeds(['check', image]);
});
