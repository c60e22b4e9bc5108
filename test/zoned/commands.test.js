import assert from 'node:assert/strict';
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { MemoryDevice } from '../../dist/core/device/wrappers/memory-device.js';
import { ZonedDevice } from '../../dist/core/device/zoned/zoned-device.js';
import { blankReport } from '../../dist/core/device/zoned/zones.js';
import { FileSystem } from '../../dist/core/fs/read/file-system.js';
import { replayLog } from '../../dist/core/log/replay.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { zoneFaults } from '../../dist/core/alloc/zoned/faults.js';
import { openForest } from '../../dist/core/recovery/open-forest.js';
import { assembleVolume } from '../../dist/core/volume/assemble.js';
import { copyToDrive } from '../../dist/core/ops/zones/copy.js';
import { initZones } from '../../dist/core/ops/zones/init.js';
import { assertClean } from '../support/check.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages, recordingObserver, withForest } from '../support/core.js';
import { editImages, writeFile } from '../support/edits.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';
import { listingOf } from '../support/listing.js';
import { ZONE, zonedImages, zonesOfFirstDevice } from '../support/zoned.js';

const groupPointers = (paths) =>
  zonesOfFirstDevice(paths).flatMap(({ index, pointer, group }) => (group === undefined ? [] : [[index, pointer]]));

for (const name of fixtureNames('zoned')) {
  test(`${name} is read without its report, and written after zones init`, (t) => {
    const paths = unpackFixture(name, scratchFolder(t));
    const reported = groupPointers(paths);
    rmSync(`${paths[0]}.zones`);
    assert.deepEqual(listImages(paths), fixtureListing(name));
    assert.throws(() => editImages(paths, () => {}), { hint: /zones init/ });
    initZones(paths, {}, recordingObserver());
    const guessed = new Map(groupPointers(paths));
    for (const [index, pointer] of reported) if (pointer) assert.equal(guessed.get(index), pointer, `zone ${index}`);
    editImages(paths, (session) => writeFile(session, '/~new', MIB));
    assert.deepEqual(
      listImages(paths).filter(({ path }) => path !== '/~new'),
      fixtureListing(name),
    );
    assertClean(paths);
  });
}

test('dump zones counts as Linux does, and folds what is alike', (t) => {
  const [image] = zonedImages(t, { zones: 100 });
  editImages([image], (session) => writeFile(session, '/a', 2.5 * MIB));
  editImages([image], (session) => writeFile(session, '/a', MIB / 4));
  const { devices, totals } = JSON.parse(succeeds(['dump', 'zones', '--json', image]));
  // The overwritten part of an extent stays in use.
  assert.deepEqual(totals.data, {
    groups: 3,
    used: `${2.75 * MIB}`,
    unusable: `${9 * MIB}`,
    reclaimable: '0',
    free: `${MIB / 4}`,
  });
  assert.deepEqual(devices[0].superblockLogs, [
    { firstZone: 0, states: ['in-use', 'empty'], newest: '8192', fault: null },
  ]);
  assert.deepEqual(devices[0].zones.at(-1), {
    index: 17,
    count: 83,
    start: `${17 * ZONE}`,
    type: 'sequential',
    condition: 'empty',
    pointer: '0',
    capacity: `${MIB}`,
    role: 'unallocated',
    group: null,
    used: '0',
    unusable: '0',
    reclaimable: '0',
    free: `${83 * MIB}`,
  });
  const text = succeeds(['dump', 'zones', image]);
  assert.match(text, /^Active: +6 of at most 8$/m);
  assert.match(text, /^6-7 +seq +full +1M +1M +data +- +2M +6M +0 +\[#{10}\]$/m);
});

test('zones reclaim can be undone, report and all', (t) => {
  const [image] = zonedImages(t);
  editImages([image], (session) => writeFile(session, '/a', 2 * MIB));
  editImages([image], (session) => writeFile(session, '/a', 2 * MIB));
  const state = () => Buffer.concat([readFileSync(image), readFileSync(`${image}.zones`)]);
  const before = state();
  assert.match(succeeds(['zones', 'reclaim', '--dry-run', image]), /Would reclaim 2.00 MiB in 2 block groups/);
  assert.ok(state().equals(before));
  const undo = join(dirname(image), 'undo');
  assert.equal(JSON.parse(succeeds(['zones', 'reclaim', '--json', '--undo-file', undo, image])).gained, `${2 * MIB}`);
  succeeds(['undo', undo, image]);
  assert.ok(state().equals(before));
});

test('zones copy makes the same image and report, and spares a target that is not empty', (t) => {
  const [image] = zonedImages(t, { conventionalZones: 4 });
  editImages([image], (session) => writeFile(session, '/a', 1.5 * MIB));
  const copy = join(dirname(image), 'copy');
  writeFileSync(copy, 'precious');
  assert.match(btrkit(['zones', 'copy', image, copy]).stderr, /is not empty/);
  assert.equal(readFileSync(copy, 'utf8'), 'precious');
  succeeds(['zones', 'copy', '--force', image, copy]);
  for (const suffix of ['', '.zones']) assert.ok(readFileSync(copy + suffix).equals(readFileSync(image + suffix)));
});

test('a file system is fitted to a drive of another shape, or refused', (t) => {
  const name = 'zoned/crash-append-after-link';
  const paths = unpackFixture(name, scratchFolder(t));
  const copyTo = (geometry, size = 640 * MIB) =>
    withForest(paths, 'read', ({ volume }) => {
      const [{ device }] = volume.members.values();
      const report = blankReport(size, {
        zoneSize: 16 * MIB,
        capacity: 16 * MIB,
        maxActive: 8,
        conventional: 0,
        ...geometry,
      });
      const target = new ZonedDevice(new MemoryDevice('drive', size), report);
      copyToDrive(device, device.zones, target, target, recordingObserver());
      return openForest(assembleVolume([target], recordingObserver()));
    });
  for (const geometry of [{}, { conventional: 9 }, { capacity: 8 * MIB }]) {
    const forest = copyTo(geometry);
    assert.deepEqual([...zoneFaults(forest)], []);
    replayLog(forest);
    assert.deepEqual(listingOf(new FileSystem(forest)), fixtureListing(name));
  }
  assert.throws(() => copyTo({ capacity: 8192 }), /but its capacity is 8192/);
  assert.throws(() => copyTo({ zoneSize: 32 * MIB }), /has zones of 16.00 MiB, but drive of 32.00 MiB/);
  assert.throws(() => copyTo({}, 320 * MIB), /drive has 320.00 MiB/);
});

test('without a size, mkfs takes the fewest zones that hold the files', (t) => {
  const folder = scratchFolder(t);
  const [source, image] = [join(folder, 'source'), join(folder, 'image')];
  mkdirSync(source);
  writeFileSync(join(source, 'file'), Buffer.alloc(40 * MIB, 'x'));
  const options = { features: ['zoned'], zoneSize: 32 * MIB, rootdir: source };
  const [{ size }] = formatImage({ paths: [image] }, options).devices;
  // Superblocks, the chunk tree twice, metadata and its next group twice, data, and the zone at 64 MiB, which is kept.
  assert.equal(size / options.zoneSize, 2 + 2 + 4 + 2 + 1);
  assert.equal(listImages([image])[1].size, 40 * MIB);
  assert.throws(() => formatImage({ paths: [`${image}2`] }, { ...options, size: size - 32 * MIB }), /needs 352.00 MiB/);
});

test('mkfs refuses by name what zones do not allow, and leaves nothing behind', (t) => {
  const folder = scratchFolder(t);
  const paths = ['a', 'b', 'c'].map((name) => join(folder, name));
  const REFUSALS = [
    [{ features: ['zoned,mixed-bg'] }, /mixed block groups/],
    [{ data: 'raid5' }, /RAID5 or RAID6/],
    [{ data: 'dup', features: ['zoned,^raid-stripe-tree'] }, /DUP data/],
    [{ zoneSize: 6 * MIB }, /--zone-size must be a power of two/],
    [{ zoneCapacity: 2 * ZONE }, /--zone-capacity/],
    [{ maxActiveZones: 7 }, /at least 8/],
    [{ size: 3 * ZONE }, /has 3 zones of 4.00 MiB/],
    [{ features: [] }, /-O zoned/],
  ];
  for (const [options, message] of REFUSALS) {
    assert.throws(() => formatImage({ paths }, { features: ['zoned'], size: 16 * ZONE, zoneSize: ZONE, ...options }), {
      message,
    });
    assert.ok(!existsSync(paths[0]) && !existsSync(`${paths[0]}.zones`));
  }
});
