import assert from 'node:assert/strict';
import { copyFileSync, existsSync, readFileSync, statSync, truncateSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { silentObserver } from '../../dist/core/base/observer.js';
import { readBytes } from '../../dist/core/device/device.js';
import { openDevices, openForFormatting } from '../../dist/core/device/open-devices.js';
import { rollBack, undoChanges } from '../../dist/core/device/wrappers/undo/roll-back.js';
import { UndoRecorder } from '../../dist/core/device/wrappers/undo/undo-device.js';
import { replayImage } from '../../dist/core/ops/replay/replay-image.js';
import { btrkit, named } from '../support/cli.js';
import { readSource } from '../support/core.js';
import { tamper, wipe } from '../support/damage.js';
import { FIXTURES, fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { seededRandom } from '../support/random.js';
import { digestOf, flipBit, writeAt } from '../support/raw-images.js';
import { makeGpt } from '../support/wrappers.js';

const NAME = 'crash/append-after-link';

function setUp(t, name = NAME) {
  const folder = scratchFolder(t);
  return { folder, paths: unpackFixture(name, folder), undoFile: join(folder, 'undo') };
}

function stateOf(paths) {
  return paths.map((path) => [digestOf(path), existsSync(`${path}.zones`) && readFileSync(`${path}.zones`, 'utf8')]);
}

function undo(undoFile, paths) {
  return undoChanges(undoFile, { paths }, silentObserver);
}

for (const name of [NAME, 'crash/raid1', 'zoned/crash-append-after-link']) {
  test(`a replay of ${name} is taken back, whatever the order of the devices`, (t) => {
    const { paths, undoFile } = setUp(t, name);
    const before = stateOf(paths);
    assert.equal(btrkit(['replay', '--undo-file', undoFile, ...named(paths)]).status, 0);
    assert.notDeepEqual(stateOf(paths), before);
    assert.equal(statSync(undoFile).mode & 0o777, 0o600);
    assert.match(btrkit(['undo', undoFile, ...named(paths.toReversed())]).stdout, /^Undone: /);
    assert.deepEqual(stateOf(paths), before);
    assert.deepEqual(undo(undoFile, paths), { hasChanged: false, restoredBytes: 0 });
  });
}

test('a partition without a first superblock is taken back, although its neighbour has changed', (t) => {
  const { folder, paths, undoFile } = setUp(t);
  const disk = join(folder, 'disk');
  writeAt(paths[0], 0, Buffer.alloc(MIB));
  const [neighbour] = makeGpt(disk, [MIB, paths[0]]);
  const before = digestOf(disk);
  assert.equal(btrkit(['mkdir', '--undo-file', undoFile, disk, '/new']).status, 0);
  writeAt(disk, neighbour.start, Buffer.from('XFSB'));
  undo(undoFile, [disk]);
  writeAt(disk, neighbour.start, Buffer.alloc(4));
  assert.equal(digestOf(disk), before);
});

test('another file system, later changes and a damaged undo file are refused, and nothing is written', (t) => {
  const { folder, paths, undoFile } = setUp(t);
  const original = stateOf(paths);
  replayImage({ paths, undoFile }, silentObserver);
  assert.throws(() => replayImage({ paths, undoFile }, silentObserver), { code: 'EEXIST' });
  assert.throws(() => undo(undoFile, setUp(t, 'crash/xattrs-removed').paths), /belongs to another file system/);
  assert.throws(() => undo(undoFile, setUp(t, 'crash/raid1').paths), /was made for 1 device/);
  assert.throws(() => undo(paths[0], [undoFile]), /is no undo file/);
  assert.equal(btrkit(['mkdir', '--undo-file', `${undoFile}2`, paths[0], '/later']).status, 0);
  const later = stateOf(paths);
  assert.throws(() => undo(undoFile, paths), /has changed since/);
  const broken = join(folder, 'broken');
  for (const hurt of [
    () => truncateSync(broken, statSync(broken).size - 1),
    () => flipBit(broken, 2000),
    () => flipBit(broken, 17),
  ]) {
    copyFileSync(`${undoFile}2`, broken);
    hurt();
    assert.throws(() => undo(broken, paths), /is damaged/);
  }
  assert.deepEqual(stateOf(paths), later);
  undo(`${undoFile}2`, paths);
  undo(undoFile, paths);
  assert.deepEqual(stateOf(paths), original);
});

test('a later write over a block that the command had freed is noticed, although no superblock shows it', (t) => {
  const { paths, undoFile } = setUp(t);
  const { root } = readSource({ paths }).volume.superblock;
  replayImage({ paths, undoFile }, silentObserver);
  tamper(paths, (forest) => wipe(forest, root));
  assert.throws(() => undo(undoFile, paths), /has changed since/);
});

test('the undo file of a command that changed nothing can be undone, and used again', (t) => {
  const { paths, undoFile } = setUp(t);
  openDevices({ paths, undoFile }, 'write')[0].close();
  assert.equal(undo(undoFile, paths).hasChanged, false);
  replayImage({ paths, undoFile }, silentObserver);
  assert.equal(undo(undoFile, paths).hasChanged, true);
});

test('sizes and discarded bytes come back, and zeros take little room', (t) => {
  const { paths, undoFile } = setUp(t);
  const before = stateOf(paths);
  const [device] = openForFormatting({ paths, undoFile });
  device.discard(0, 16 * MIB);
  device.resize(20 * MIB + 100);
  device.resize(300 * MIB);
  device.write(Buffer.alloc(32 * MIB, 1), 260 * MIB + 1);
  device.flush();
  device.close();
  assert.ok(statSync(undoFile).size < 2 * MIB);
  undo(undoFile, paths);
  assert.deepEqual(stateOf(paths), before);
});

test('the stored undo file of version 1 still works', (t) => {
  const paths = unpackFixture('undo/version-1', scratchFolder(t));
  undo(join(FIXTURES, 'undo/version-1/replay.undo'), paths);
  assert.deepEqual(stateOf(paths), stateOf(setUp(t).paths));
  assert.deepEqual(readSource({ paths }).listing, fixtureListing(NAME));
});

class PowerCut extends Error {}

/** Devices that lose power together after some operations. Each then keeps any of the sectors that it had not flushed. */
class Machine {
  constructor(contents, random) {
    this.random = random;
    this.contents = contents.map((bytes) => Buffer.from(bytes));
  }

  run(operations, job) {
    const tick = () => {
      if (operations-- === 0) throw new PowerCut();
    };
    const caches = this.contents.map((bytes) => Buffer.from(bytes));
    const devices = caches.map((cache, index) => ({
      name: `absent device ${index}`,
      size: cache.length,
      read: (into, offset) => void cache.copy(into, 0, offset),
      write: (data, offset) => (cache.set(data, offset), tick()),
      flush: () => (tick(), cache.copy(this.contents[index])),
      close() {},
    }));
    try {
      job(devices);
      return true;
    } catch (error) {
      if (!(error instanceof PowerCut)) throw error;
      caches.forEach((cache, index) => {
        for (let at = 0; at < cache.length; at += 512)
          if (this.random(2)) cache.copy(this.contents[index], at, at, at + 512);
      });
      return false;
    }
  }
}

test('a command that is cut off at any point is undone, by an undo that is cut off too', () => {
  const random = seededRandom(4);
  const original = [0, 1].map(() =>
    Buffer.from(Array.from({ length: 16 * KIB }, (_, at) => (at < 9000 ? random(256) : 0))),
  );
  const command = ([file, ...disks]) => {
    const choose = seededRandom(5);
    const recorder = new UndoRecorder(file);
    const devices = disks.map((disk) => recorder.wrap(disk));
    recorder.begin(devices);
    for (let step = 1; step <= 24; step++) {
      const [device, offset, bytes] = [devices[choose(2)], choose(12 * KIB), Buffer.alloc(choose(4 * KIB), step % 5)];
      device.write(bytes, offset);
      if (step % 7 === 0) assert.deepEqual(readBytes(device, offset, bytes.length), bytes);
      if (step % 6 === 0) for (const each of devices) each.flush();
    }
  };
  let undone = 0;
  for (let cut = 0, hasEnded = false; !hasEnded; cut++) {
    const machine = new Machine([Buffer.alloc(128 * KIB), ...original], random);
    hasEnded = machine.run(cut, command);
    const hasWritten = machine.contents.slice(1).some((bytes, index) => !bytes.equals(original[index]));
    if (!hasWritten) continue;
    const rollBackAll = ([file, ...disks]) => rollBack(file, disks, silentObserver);
    while (!machine.run(random(40), rollBackAll));
    assert.deepEqual(machine.contents.slice(1), original);
    undone++;
  }
  assert.ok(undone > 30);
});
