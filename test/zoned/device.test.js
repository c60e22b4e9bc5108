import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { readBytes } from '../../dist/core/device/device.js';
import { MemoryDevice } from '../../dist/core/device/wrappers/memory-device.js';
import { inferReport } from '../../dist/core/device/zoned/infer.js';
import { ZonedDevice } from '../../dist/core/device/zoned/zoned-device.js';
import { blankReport } from '../../dist/core/device/zoned/zones.js';
import { checksumOfType } from '../../dist/core/format/codecs/checksum.js';
import { encodeSuperblock } from '../../dist/core/format/superblock.js';
import { makeFileSystem } from '../../dist/core/ops/mkfs/make-file-system.js';
import { Transaction } from '../../dist/core/transaction/transaction.js';
import { openForest } from '../../dist/core/recovery/open-forest.js';
import { assembleVolume } from '../../dist/core/volume/assemble.js';
import { SuperblockLog } from '../../dist/core/volume/superblock-log.js';
import { readSuperblockCopy, superblockStoreOf } from '../../dist/core/volume/superblock-store.js';
import { recordingObserver } from '../support/core.js';
import { ZONE } from '../support/zoned.js';

const SLOT = 4096;

function drive({ size = 16 * ZONE, zoneSize = ZONE, capacity = MIB, maxActive = 0, conventional = 0 } = {}) {
  const bytes = new MemoryDevice('drive', size);
  return Object.assign(new ZonedDevice(bytes, blankReport(size, { zoneSize, capacity, maxActive, conventional })), {
    bytes,
  });
}

test('the emulated device refuses what a drive refuses', () => {
  const device = drive({ conventional: 1, maxActive: 2 });
  const refuses = (length, offset, message) =>
    assert.throws(() => device.write(Buffer.alloc(length), offset), { code: 'ERR_ZONE', message });
  device.write(Buffer.alloc(100), 12345);
  refuses(2 * SLOT, ZONE - SLOT, /zone 0: .* crosses its end/);
  refuses(SLOT, ZONE + SLOT, /not at its write pointer, 4194304/);
  device.write(Buffer.alloc(SLOT), ZONE);
  refuses(SLOT, ZONE, /not at its write pointer, 4198400/);
  refuses(MIB, ZONE + SLOT, /past its capacity/);
  refuses(100, ZONE + SLOT, /whole sectors/);
  device.write(Buffer.alloc(SLOT), 2 * ZONE);
  refuses(SLOT, 3 * ZONE, /limit of 2 active zones/);
  device.finish(ZONE);
  refuses(SLOT, ZONE + SLOT, /finds it full/);
  device.write(Buffer.alloc(MIB), 3 * ZONE);
  assert.equal(device.at(3 * ZONE).condition, 'full');
  device.reset(2 * ZONE);
  assert.equal(device.activeCount, 0);
  assert.throws(() => device.reset(0), /conventional/);
});

const template = (() => {
  const device = drive();
  makeFileSystem([device], { features: ['zoned'], nodeSize: 4096 });
  return readSuperblockCopy(device, 0);
})();
const superblockOf = (generation) => encodeSuperblock({ ...template, generation }, checksumOfType(0));
const newestGeneration = (device) => readSuperblockCopy(device, 0).generation;

/** Three superblocks fit, and a bit more. */
const LOG_CAPACITY = 3 * SLOT + 1024;

function driveWithLog(first, second, capacity = LOG_CAPACITY) {
  const device = drive({ capacity });
  [first, second].forEach((generations, zone) =>
    generations.forEach((generation, slot) => device.write(superblockOf(generation), zone * ZONE + slot * SLOT)),
  );
  return device;
}

const LOGS = [
  [[], [], undefined],
  [[1], [], 1],
  [[1, 2, 3], [], 3],
  [[1, 2, 3], [4], 4],
  [[1, 2, 3], [4, 5, 6], 6],
  [[], [4, 5, 6], 6],
  [[7, 8], [4, 5, 6], 8],
  [[7, 8, 9], [4, 5, 6], 9],
  [[], [4], 4, 'impossible'],
  [[1], [4, 5], 5, 'impossible'],
  [[7], [4, 5], 7, 'impossible'],
];
for (const [first, second, newest, impossible] of LOGS) {
  test(`the superblock log [${first}] [${second}] is read, and goes on through two laps`, () => {
    const device = driveWithLog(first, second);
    const [log] = SuperblockLog.allOf(device);
    assert.equal(newestGeneration(device), newest);
    assert.equal(log.fault !== undefined, impossible !== undefined);
    for (let generation = 10; generation < 24; generation++) {
      log.append(superblockOf(generation));
      assert.equal(newestGeneration(device), generation);
      assert.equal(log.fault, undefined);
      assert.ok(device.activeCount <= 1);
    }
  });

  if (newest === undefined || impossible) continue;
  test(`the superblock log [${first}] [${second}] is found without a report`, () => {
    const { bytes } = driveWithLog(first, second);
    assert.equal(newestGeneration(new ZonedDevice(bytes, inferReport(bytes))), newest);
  });
}

test('without a report, what is left of the lap before is not taken for the newest', () => {
  const { bytes } = driveWithLog([7, 2, 3], [4, 5, 6]);
  assert.equal(newestGeneration(new ZonedDevice(bytes, inferReport(bytes))), 7);
});

test('after a torn superblock or an early finish, the last whole one is used', () => {
  for (const hurt of [
    (device) => device.write(superblockOf(3).subarray(0, 512).fill(1), 2 * SLOT),
    (device) => device.finish(0),
  ]) {
    const device = driveWithLog([1, 2], [], MIB);
    hurt(device);
    assert.equal(assembleVolume([device], recordingObserver()).superblock.generation, 2);
    superblockStoreOf(device).write(0, superblockOf(4));
    assert.equal(newestGeneration(device), 4);
  }
});

test('in conventional zones the superblock is overwritten at the start', () => {
  const device = drive({ conventional: 2 });
  for (const generation of [1, 2]) superblockStoreOf(device).write(0, superblockOf(generation));
  assert.deepEqual(readBytes(device, 0, 2 * SLOT), Buffer.concat([superblockOf(2), Buffer.alloc(SLOT)]));
});

test('a large drive has logs at 512 GiB and 4 TiB, and no group in them', () => {
  const zoneSize = 2 ** 33;
  const device = drive({ size: 2 ** 42 + 2 * zoneSize, zoneSize, capacity: zoneSize, maxActive: 8 });
  makeFileSystem([device], { features: ['zoned'], nodeSize: 4096 });
  new Transaction(openForest(assembleVolume([device], recordingObserver()))).commit();
  const store = superblockStoreOf(device);
  assert.deepEqual([0, 1, 2].map(store.locate), [SLOT, 2 ** 39 + SLOT, 2 ** 42 + SLOT]);
  assert.deepEqual(
    [0, 1, 2].map((copy) => readSuperblockCopy(device, copy).offset),
    [2 ** 16, 2 ** 26, 2 ** 38],
  );
});
