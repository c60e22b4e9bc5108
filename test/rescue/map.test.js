import assert from 'node:assert/strict';
import { readFileSync, truncateSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { silentObserver } from '../../dist/core/base/observer.js';
import { openDevices } from '../../dist/core/device/open-devices.js';
import { readAround } from '../../dist/core/device/read-around.js';
import { formatMapfile, parseMapfile } from '../../dist/core/device/wrappers/rescue/mapfile.js';
import { newFailureLog } from '../../dist/core/device/wrappers/rescue/read-failures.js';
import { checkImage } from '../../dist/core/ops/check/check.js';
import { open } from '../../dist/index.js';
import { Workbench } from '../space/images.js';
import { btrkit, succeeds } from '../support/cli.js';
import { withFileSystem } from '../support/core.js';
import { Machine } from '../support/machine.js';
import { noise } from '../support/random.js';
import { digestOf, SUPERBLOCK } from '../support/raw-images.js';
import { makeGpt } from '../support/wrappers.js';
import { leaveUnread, placesOf, sectorAt } from './support.js';

const MIB = 1 << 20;
const CONTENT = noise(300_000);

/** /summed has checksums, and /plain has none. */
function benchWith(t, options) {
  const bench = Workbench.blank(t, options);
  const image = open(bench.paths, { write: true });
  image.writeFile('/summed', CONTENT);
  image.writeFile('/plain', '');
  image.chattr('/plain', '+C');
  image.appendFile('/plain', CONTENT);
  image.close();
  return bench;
}

function faultsOf(source, path) {
  return withFileSystem(source, (fs) =>
    [...fs.reader(fs.resolve(path)).pieces()].filter(({ fault }) => fault).map(({ start, end }) => [start, end]),
  );
}

test('a map is read in each form of the manual, and a bad one is refused by its line', () => {
  const blocksOf = (text, encoding) => parseMapfile(Buffer.from(text, encoding), 'a.map').blocks;
  const expected = [
    { start: 0, end: 512, status: '+' },
    { start: 512, end: Infinity, status: '?' },
  ];
  const text = '# head\r\n0x0 ?\r\n\r\n0\t01000 + # octal\r\n512 0x7FFFFFFFFFFFFDFF ?';
  assert.deepEqual(blocksOf(text), expected);
  assert.deepEqual(blocksOf(`\ufeff${text}`, 'utf16le'), expected);
  assert.deepEqual(blocksOf(formatMapfile(parseMapfile(Buffer.from(text), 'a.map'))), expected);
  for (const [bad, message] of [
    ['0 512 +\n', /line 1: .* status line/],
    ['0 + 1\n0 512 +\n511 1 -\n', /line 3: .* starts before/],
    ['0 + 1\n0 512\n', /line 2/],
    ['0 + 1\n0 089 +\n', /line 2/],
    ['0 + 1\n0 -512 +\n', /line 2/],
    ['0 + 1\n0 0xFFFFFFFFFFFFFFFF +\n', /line 2: .* beyond/],
    ['', /no blocks/],
  ])
    assert.throws(() => blocksOf(bad), { code: 'ERR_RESCUE_MAP', message });
});

test('what is unread in a partition is a fault of exactly its sectors, and check names the files', (t) => {
  const bench = benchWith(t);
  const disk = join(bench.folder, 'disk.img');
  const [{ start }] = makeGpt(disk, bench.paths);
  const unread = ['/summed', '/plain'].map((path) => sectorAt(start + placesOf(bench, path, 9000)[0].offset));
  const map = leaveUnread(disk, unread, '/');
  for (const path of ['/summed', '/plain'])
    assert.deepEqual(faultsOf({ paths: [disk], maps: [map] }, path), [[8192, 12288]]);

  const { status, stdout } = btrkit(['check', disk, '--map', map]);
  assert.equal(status, 1);
  for (const expected of ['/summed', '/plain', `--map ${map}`]) assert.ok(stdout.includes(expected), stdout);

  const [device] = openDevices({ paths: [disk], maps: [map] }, 'dry-run');
  t.after(() => device.close());
  const missing = unread.map((range) => sectorAt(range.start - start)).sort((left, right) => left.start - right.start);
  const window = Buffer.alloc(MIB, 1);
  assert.deepEqual(readAround(device, window, missing[0].start - 8), missing);
  assert.deepEqual(window.subarray(8, 520), Buffer.alloc(512));
  device.write(Buffer.alloc(100, 7), missing[0].start);
  const rest = { ...missing[0], start: missing[0].start + 100 };
  assert.deepEqual(readAround(device, window, missing[0].start - 8), [rest, missing[1]]);
  assert.throws(() => device.read(Buffer.alloc(1), rest.start), { code: 'ERR_DAMAGED' });
});

for (const [data, devices] of [
  ['raid1', 2],
  ['raid5', 3],
]) {
  test(`${data} stands in for unread data without checksums, and a repair writes it into the copy`, (t) => {
    const bench = benchWith(t, { devices, data, metadata: 'raid1' });
    const [{ devid, offset }] = placesOf(bench, '/plain', 9000);
    const map = leaveUnread(bench.paths[devid - 1], [sectorAt(offset)]);
    const maps = bench.paths.map((_, index) => (index === devid - 1 ? map : undefined));
    const image = open(bench.paths, { maps });
    assert.deepEqual(image.readFile('/plain'), CONTENT);
    image.close();

    const flags = maps.flatMap((each) => ['--map', each ?? 'none']);
    bench.run('check', ['--repair', '--undo-file', join(bench.folder, 'undo'), ...flags]);
    assert.doesNotMatch(readFileSync(map, 'utf8'), /-$/m);
    bench.assertSound();

    // Free space, in the rows that the next write takes.
    const [last] = placesOf(bench, '/plain', CONTENT.length - 1);
    const free = last.offset - (last.offset % 65_536) + 65_536;
    const unused = bench.paths.map((path) => leaveUnread(path, [{ start: free, end: free + MIB / 4 }]));
    const writer = open(bench.paths, { write: true, maps: unused, onWarning() {} });
    writer.writeFile('/new', noise(90_000));
    writer.close();
    assert.ok(placesOf(bench, '/new', 89_999)[0].offset >= free);
    assert.deepEqual(checkImage({ paths: bench.paths, maps: unused }, silentObserver, { readData: true }).findings, []);
  });
}

test('a write over unread space enters the map, and its undo takes that back', (t) => {
  const bench = benchWith(t);
  const [image] = bench.paths;
  const [{ offset }] = placesOf(bench, '/plain', CONTENT.length - 1);
  const free = offset + 4096 - (offset % 4096);
  const map = leaveUnread(image, [{ start: free, end: free + MIB }, sectorAt(SUPERBLOCK)], '?');
  const before = [digestOf(image), readFileSync(map, 'utf8')];
  const undo = join(bench.folder, 'undo');
  const put = ['put', image, '--map', map, bench.local(CONTENT), '/new'];
  succeeds([...put, '--dry-run']);
  assert.equal(readFileSync(map, 'utf8'), before[1]);

  assert.match(btrkit([...put, '--undo-file', undo]).stderr, /has not finished[^]*now lists them as finished/);
  assert.deepEqual(faultsOf({ paths: [image], maps: [map] }, '/new'), []);
  const unread = parseMapfile(readFileSync(map), map).blocks.filter(({ status }) => status !== '+');
  assert.deepEqual(unread, [{ start: free + 303_104, end: free + MIB, status: '?' }]);

  succeeds(['undo', undo, image, '--map', map]);
  assert.deepEqual([digestOf(image), readFileSync(map, 'utf8')], before);
});

test('a copy that ends early is read, but written only at its full size', (t) => {
  const bench = benchWith(t);
  const [image] = bench.paths;
  writeFileSync(`${image}.map`, `0 ? 1\n0 ${200 * MIB} +\n${200 * MIB} ${56 * MIB} ?\n`);
  truncateSync(image, 200 * MIB);
  bench.run('check', ['--map', `${image}.map`]);
  bench.assertRefused('mkdir', ['--map', `${image}.map`, '/new'], /truncate -s 268435456 /);
  writeFileSync(`${image}.map`, `0 ? 1\n0 512 +\n512 ${200 * MIB} ?\n`);
  assert.throws(() => open(image, { maps: [`${image}.map`] }), { message: /superblock .* is unread/ });
  bench.assertRefused('ls', ['--map', 'a', '--map', 'b'], /more maps than devices/, 2);
});

test('a read error costs one sector, which is then left alone by all who share the source', (t) => {
  const bench = benchWith(t);
  const [{ offset: bad }] = placesOf(bench, '/plain', 20_480);
  const lengths = [];
  const failAtBad = ({ kind, offset, length }) => {
    if (kind !== 'read' || offset > bad || offset + length <= bad) return;
    lengths.push(length);
    throw Object.assign(new Error('EIO: i/o error, read'), { code: 'EIO', syscall: 'read' });
  };
  const source = { paths: bench.paths, failures: newFailureLog() };
  Machine.ofFiles(bench.paths).run(() => {
    // As a worker thread gets it.
    for (const each of [source, structuredClone(source)])
      assert.deepEqual(faultsOf(each, '/plain'), [[20_480, 24_576]]);
    const [device] = openDevices(source, 'read', silentObserver);
    assert.deepEqual(readAround(device, Buffer.alloc(MIB), bad - 8192), [{ start: bad, end: bad + 4096 }]);
    device.close();
  }, failAtBad);
  assert.deepEqual(lengths, [303_104, 4096]);
});
