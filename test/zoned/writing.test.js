import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { test } from 'node:test';
import { BtrkitError } from '../../dist/core/base/errors.js';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { FileDevice } from '../../dist/core/device/files/file-device.js';
import { attachZones } from '../../dist/core/device/zoned/attach.js';
import { parseCompression } from '../../dist/core/format/codecs/compression.js';
import { remove } from '../../dist/core/fs/write/remove.js';
import { Session } from '../../dist/core/session/session.js';
import { zoneFaults } from '../../dist/core/alloc/zoned/faults.js';
import { openForest } from '../../dist/core/recovery/open-forest.js';
import { assembleVolume } from '../../dist/core/volume/assemble.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { open } from '../../dist/index.js';
import { assertClean } from '../support/check.js';
import { listImages, recordingObserver, withForest } from '../support/core.js';
import { editImages, writeFile } from '../support/edits.js';
import { seededRandom } from '../support/random.js';
import { survey, tamperWithReport, zonedImages, zonesWithRole } from '../support/zoned.js';

const faultsOf = (paths) => withForest(paths, 'read', (forest) => Array.from(zoneFaults(forest), ({ kind }) => kind));
const names = (paths) => listImages(paths).map(({ path }) => path);
const reclaim = (paths, options) => withForest(paths, 'write', (forest) => reclaimZones(forest, options));

const SHAPES = {
  'DUP at the lowest active limit': {},
  'a capacity that is no multiple of the node size': { zoneCapacity: MIB + 4 * KIB, nodeSize: 16 * KIB },
  'a DUP group in zones of both kinds': { conventionalZones: 3, maxActiveZones: 0 },
  'only conventional zones': { conventionalZones: 40 },
  'RAID1 metadata': { devices: 2 },
};
for (const [name, options] of Object.entries(SHAPES)) {
  test(`random edits and reclaims stay sound, with ${name}`, (t) => {
    const paths = zonedImages(t, { zones: 40, ...options });
    const random = seededRandom(1);
    const sizes = new Map();
    for (let round = 0; round < 4; round++) {
      editImages(paths, (session) => {
        for (let step = 0; step < 24; step++) {
          const path = `/file${random(12)}`;
          if (sizes.delete(path)) remove(session, path);
          sizes.set(path, 1 + random(400 * KIB));
          writeFile(session, path, sizes.get(path), { compression: parseCompression(random(3) ? 'no' : 'zstd') });
          if (random(3) === 0) session.commit();
        }
      });
      reclaim(paths, { threshold: 40 });
      assert.deepEqual(faultsOf(paths), []);
    }
    assertClean(paths);
    assert.deepEqual(new Map(listImages(paths).flatMap(({ path, size }) => (size ? [[path, size]] : []))), sizes);
  });
}

test('one commit may fill more metadata groups than can be active', (t) => {
  const paths = zonedImages(t, { zones: 40 });
  editImages(paths, (session) => {
    for (let number = 0; number < 1200; number++) writeFile(session, `/${number}`, 2000);
  });
  assert.ok(survey(paths).totals.metadata.groups >= 5);
  assertClean(paths);
});

test('a full image refuses more without a change, and dead zones come back by themselves', (t) => {
  const paths = zonedImages(t);
  const state = () => [readFileSync(paths[0]), readFileSync(`${paths[0]}.zones`)];
  editImages(paths, (session) => writeFile(session, '/first', 6 * MIB));
  const before = state();
  assert.throws(() => editImages(paths, (session) => writeFile(session, '/second', 3 * MIB)), { code: 'ENOSPC' });
  assert.ok(state().every((bytes, index) => bytes.equals(before[index])));
  editImages(paths, (session) => remove(session, '/first'));
  assert.equal(survey(paths).totals.data.reclaimable, 6 * MIB);
  editImages(paths, (session) => writeFile(session, '/second', 7 * MIB));
  assertClean(paths);
});

test('dead data zones make room for metadata, and dead metadata zones for data', (t) => {
  const paths = zonedImages(t);
  editImages(paths, (session) => writeFile(session, '/big', 8 * MIB));
  editImages(paths, (session) => remove(session, '/big'));
  const small = Array.from({ length: 600 }, (_, number) => `/${number}`);
  editImages(paths, (session) => small.forEach((path) => writeFile(session, path, 2000)));
  editImages(paths, (session) => small.forEach((path) => remove(session, path)));
  editImages(paths, (session) => writeFile(session, '/big', 6 * MIB));
  assertClean(paths);
});

test('commits warn before the last metadata zone is full, and a reclaim makes room again', (t) => {
  const paths = zonedImages(t, { zones: 9, metadata: 'single' });
  editImages(paths, (session) => writeFile(session, '/big', 4 * MIB));
  editImages(paths, (session) => {
    for (let number = 0; session.forest.volume.observer.warnings.length === 0; number++) {
      writeFile(session, `/${number}`, 10);
      session.commit();
    }
    assert.match(session.forest.volume.observer.warnings[0], /zones reclaim/);
  });
  assert.equal(zonesWithRole(paths, 'unallocated').length, 0);
  reclaim(paths);
  assert.equal(zonesWithRole(paths, 'unallocated').length, 1);
  assertClean(paths);
});

test('reclaim measures against the capacity, and works on a full image', (t) => {
  const paths = zonedImages(t);
  const quarters = Array.from({ length: 32 }, (_, number) => `/${number}`);
  editImages(paths, (session) => quarters.forEach((path) => writeFile(session, path, 256 * KIB)));
  // Of the eight zones, the first loses all, the next two three quarters, and the next one half.
  const gone = [0, 1, 2, 3, 4, 5, 6, 8, 9, 10, 12, 13];
  editImages(paths, (session) => gone.forEach((number) => remove(session, quarters[number])));
  const before = listImages(paths);
  const moved = ({ groups }) => groups.map(({ used }) => used / KIB);
  assert.deepEqual(
    moved(withForest(paths, 'dry-run', (forest) => reclaimZones(forest, { threshold: 50 }))),
    [0, 256, 256, 512],
  );
  assert.deepEqual(moved(reclaim(paths)), [0, 256, 256]);
  assert.deepEqual([survey(paths).totals.data.groups, survey(paths).totals.data.reclaimable], [6, 512 * KIB]);
  assert.deepEqual(listImages(paths), before);
  assert.deepEqual(faultsOf(paths), []);
  assertClean(paths);
});

test('each wrong state of the zones is found, and a commit mends those that a crash can leave', (t) => {
  const open = (written) => ({ written, condition: 'closed' });
  const CASES = [
    [({ data }) => ({ [data.index]: open(4096) }), ['beyond-pointer']],
    [({ data }) => ({ [data.index]: { capacity: 4096, condition: 'full' } }), ['beyond-capacity']],
    [({ data }) => ({ [data.index]: { condition: 'read-only' } }), ['unfit-group']],
    [({ metadata }) => ({ [metadata.index]: open(metadata.pointer + 16 * KIB) }), ['pointers-differ'], 'mends'],
    [({ metadata }) => ({ [metadata.index]: { condition: 'full' } }), ['pointers-differ'], 'mends'],
    [() => ({ 1: open(4096) }), ['superblock-log'], 'mends'],
    [() => ({ 12: open(4096) }), ['stray-zones'], 'mends'],
    [() => ({ 12: open(4096), 13: open(4096), 14: open(4096) }), ['too-many-active', 'stray-zones'], 'mends'],
  ];
  for (const [changes, kinds, mends] of CASES) {
    const paths = zonedImages(t);
    editImages(paths, (session) => writeFile(session, '/old', 64 * KIB));
    const [[data], [metadata]] = ['data', 'metadata'].map((role) => zonesWithRole(paths, role));
    const before = listImages(paths);
    tamperWithReport(paths[0], changes({ data, metadata }));
    assert.deepEqual(faultsOf(paths), kinds);
    editImages(paths, (session) => writeFile(session, '/new', 64 * KIB));
    assert.deepEqual(faultsOf(paths), mends ? [] : kinds);
    assert.deepEqual(listImages(paths).at(-1), before.at(-1));
  }
});

/** Stops as a killed process does, at the given change to the image, and says whether it got that far. */
function killedAt(image, step, work) {
  const file = FileDevice.open(image, { writable: true });
  const mortal = Object.create(file);
  for (const method of ['write', 'flush', 'discard']) {
    mortal[method] = (...values) => {
      if (step-- <= 0) throw new BtrkitError('KILLED', 'killed');
      return file[method](...values);
    };
  }
  try {
    work(openForest(assembleVolume([attachZones(mortal, image, 'write')], recordingObserver())));
    return false;
  } catch (error) {
    if (error.code !== 'KILLED') throw error;
    return true;
  } finally {
    file.close();
  }
}

test('an image and its report agree wherever the process is killed', (t) => {
  const prepare = () => {
    const paths = zonedImages(t, { zones: 12 });
    editImages(paths, (session) => ['/a', '/b'].forEach((path) => writeFile(session, path, 1200 * KIB)));
    editImages(paths, (session) => remove(session, '/a'));
    return paths;
  };
  const work = (forest) => {
    const session = Session.open(() => forest);
    writeFile(session, '/c', 1500 * KIB);
    session.commit();
    reclaimZones(forest, { threshold: 10 });
  };
  const outcomes = new Set();
  for (let step = 0, paths = prepare(); killedAt(paths[0], step, work); step++, paths = prepare()) {
    assertClean(paths);
    outcomes.add(names(paths).join());
    editImages(paths, (session) => writeFile(session, '/d', 8 * KIB));
    assert.deepEqual(faultsOf(paths), []);
  }
  assert.deepEqual([...outcomes], ['/,/b', '/,/b,/c']);
});

test('many small commits do not fill the zones with dead tree blocks', (t) => {
  const [path] = zonedImages(t, { zones: 12 });
  const warnings = [];
  const image = open(path, { write: true, onWarning: (message) => warnings.push(message) });
  t.after(() => image.abort());
  // Each file has a leaf to itself, which then lives on among dead blocks.
  for (let number = 0; number < 120; number++) {
    image.writeFile(`/${number}`, Buffer.alloc(2000, number));
    image.commit();
  }
  image.close();
  assert.deepEqual([names([path]).length, warnings, faultsOf([path])], [121, [], []]);
  assertClean([path]);
});
