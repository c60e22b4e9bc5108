// The raid stripe tree in each verb. test/linux/stripe-tree.linux.js asks Linux about what is written.
import assert from 'node:assert/strict';
import { readFileSync, readSync, rmSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { silentObserver } from '../../dist/core/base/observer.js';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { encodeStripeExtent } from '../../dist/core/format/raid-stripe-item.js';
import { domainOf } from '../../dist/core/ops/dump/domain/domain.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { initZones } from '../../dist/core/ops/zones/init.js';
import { reclaimZones } from '../../dist/core/ops/zones/reclaim.js';
import { isHome } from '../../dist/core/volume/stripe-places.js';
import { open, replay } from '../../dist/index.js';
import { assertClean, checkImages } from '../support/check.js';
import { btrkit, named, succeeds } from '../support/cli.js';
import { listImages, withForest } from '../support/core.js';
import { edit } from '../support/edits.js';
import { fixtureListing, fixtureNames, scratchFolder, unpackFixture } from '../support/images.js';
import { noise } from '../support/random.js';
import {
  accessPlace,
  assertSpotless,
  changeStripeExtents,
  editData,
  FILES,
  ON_ORDINARY,
  ON_ZONES,
  PROFILES,
  reorderZones,
  stripedImages,
  stripeExtentsOf,
} from '../support/stripes.js';
import { survey } from '../support/zoned.js';

function onWarning() {}

function read(paths, path) {
  const image = open(paths, { onWarning });
  try {
    return image.readFile(path);
  } finally {
    image.close();
  }
}

function assertFiles(paths, files) {
  for (const [path, bytes] of Object.entries(files)) assert.ok(read(paths, path).equals(bytes), path);
}

const codesIn = (paths, options) => [...checkImages(paths, options).counts.keys()];
const repair = (paths) => repairImage({ paths }, silentObserver);
const forgetAll = (stripes) => stripes.remove(0, Number.MAX_SAFE_INTEGER);

function reordered(t, profile, options) {
  const paths = stripedImages(t, profile, options);
  reorderZones(paths);
  return paths;
}

for (const name of fixtureNames('stripe-tree')) {
  test(`${name} reads as Linux wrote it, and can be edited`, (t) => {
    const paths = unpackFixture(name, scratchFolder(t));
    const expected = fixtureListing(name);
    assert.deepEqual(listImages(paths), expected);
    if (name.includes('replayed')) {
      assert.deepEqual(codesIn(paths), ['stripe-extent-missing']);
      repair(paths);
      assert.deepEqual(listImages(paths), expected);
    }
    assertClean(paths);
    if (name.includes('crash')) {
      assert.deepEqual(listImages(paths, { replay: false }), fixtureListing(name, 'committed'));
      replay(paths, { onWarning });
      assert.deepEqual(listImages(paths, { replay: false }), expected);
      assertClean(paths);
    }
    edit(paths, (image) => image.readdir('/').forEach((entry) => image.rm(`/${entry}`, { recursive: true })));
    assertClean(paths);
  });
}

for (const profile of Object.keys(PROFILES)) {
  test(`${profile} on zones: data in any order is read, edited and reclaimed`, (t) => {
    const paths = reordered(t, profile);
    assertSpotless(paths);
    assertFiles(paths, FILES);
    if (profile.startsWith('raid1')) assertFiles(paths.slice(1), FILES);
    const files = editData(paths);
    assertSpotless(paths);
    assert.notEqual(withForest(paths, 'write', (forest) => reclaimZones(forest, { threshold: 1 })).groups.length, 0);
    assertSpotless(paths);
    assertFiles(paths, files);
    edit(paths, (image) => Object.keys(files).forEach((path) => image.rm(path)));
    assert.deepEqual(stripeExtentsOf(paths), []);
  });
}

test('on ordinary devices, what is preallocated gets no stripe extent, even when it moves', (t) => {
  const paths = stripedImages(t, 'raid1', ON_ORDINARY);
  const files = editData(paths);
  edit(paths, (image) => {
    image.writeFile('/filler', '');
    image.fallocate('/filler', 0, 70 * MIB);
    image.writeFile('/reserved', '');
    image.fallocate('/reserved', 0, MIB);
    image.writeFile('/nocow', '');
    image.chattr('/nocow', '+C');
    image.appendFile('/nocow', noise(9000, 1));
    image.writeFile('/nocow', (files['/nocow'] = noise(20_000, 2)));
  });
  const mapped = () => stripeExtentsOf(paths).reduce((sum, { start, end }) => sum + end - start, 0);
  const before = mapped();
  edit(paths, (image) => image.rm('/filler'));
  edit(paths, (image) => image.resize('64M'));
  assert.equal(mapped(), before);
  assertSpotless(paths);
  assertFiles(paths, files);
});

test('freeing one of the extents that a stripe extent spans keeps the rest of it', (t) => {
  const paths = stripedImages(t, 'dup', ON_ORDINARY);
  const all = stripeExtentsOf(paths);
  changeStripeExtents(paths, (stripes) => stripes.put({ ...all[0], end: all.at(-1).end }));
  assert.deepEqual(codesIn(paths), ['stripe-extent-leftover']);
  const rest = { '/alike': FILES['/alike'], '/sector': FILES['/sector'] };
  edit(paths, (image) => ['/large', '/medium'].forEach((path) => image.rm(path)));
  assert.deepEqual(stripeExtentsOf(paths), [all[0], all[3]]);
  assertSpotless(paths);
  assertFiles(paths, rest);
});

test('an fsync of new data commits, since a log cannot hold stripe extents', (t) => {
  const paths = stripedImages(t, 'dup');
  const image = open(paths, { write: true, onWarning });
  image.writeFile('/new', noise(9000, 1));
  image.fsync('/new');
  image.rename('/new', '/renamed');
  image.fsync('/renamed');
  image.abort();
  assert.ok(listImages(paths, { replay: false }).some(({ path }) => path === '/new'));
  assertFiles(paths, { '/renamed': noise(9000, 1) });
});

for (const profile of ['dup', 'raid10']) {
  test(`${profile}: data without stripe extents is found by its checksums, for reading and by repair`, (t) => {
    const paths = reordered(t, profile);
    const before = stripeExtentsOf(paths);
    changeStripeExtents(paths, forgetAll);
    assertFiles(paths, FILES);
    const { findings } = checkImages(paths, { copiesOnly: true });
    assert.deepEqual(new Set(findings.map(({ code }) => code)), new Set(['stripe-extent-missing']));
    assert.ok(findings.some(({ files }) => files.some(({ path }) => path === '/medium')));
    repair(paths);
    assertSpotless(paths);
    assertFiles(paths, FILES);
    if (profile === 'dup') assert.deepEqual(stripeExtentsOf(paths), before);
  });
}

test('a lost tree is made anew', (t) => {
  const paths = reordered(t, 'raid0');
  const { places } = withForest(paths, 'read', (forest) =>
    forest.volume.chunks.locate(forest.tree(TreeId.RAID_STRIPE).root.address),
  );
  for (const place of places) accessPlace(paths, place, Buffer.alloc(4 * KIB));
  assert.deepEqual(codesIn(paths), ['block-lost']);
  assertFiles(paths, FILES);
  repair(paths);
  assertSpotless(paths);
  assertFiles(paths, FILES);
});

test('on zones, data with neither stripe extent nor checksums is not passed off as good', (t) => {
  const paths = reordered(t, 'raid1', { ...ON_ZONES, inodeFlags: ['nodatasum:sector'] });
  assertFiles(paths, FILES);
  changeStripeExtents(paths, forgetAll);
  assert.throws(() => read(paths, '/sector'), /no stripe extent/);
  const { notes } = repair(paths);
  assert.deepEqual(
    notes.filter(({ kind }) => kind !== 'fix').map(({ path }) => path),
    ['/sector'],
  );
});

const WRONG = {
  'another device': [({ strides }) => (strides[0].devid = 7), /no place for copy 1/],
  'another chunk': [({ strides }) => (strides[1].offset += 8 * MIB), /no place for copy 2/],
  'beyond the write pointer': [({ strides }) => (strides[0].offset += MIB), /beyond the write pointer/],
  'the place of other data': [({ strides }, other) => (strides[0].offset = other.strides[0].offset), /as other data/],
  'too few places': [({ strides }) => strides.pop(), /1 place, where RAID1 has 2/],
};
for (const [name, [change, message]] of Object.entries(WRONG)) {
  test(`a stripe extent with ${name} is found without reading data, and put right`, (t) => {
    const paths = reordered(t, 'raid1');
    const before = stripeExtentsOf(paths);
    const [other, last] = structuredClone(before.slice(-2));
    change(last, other);
    changeStripeExtents(paths, (stripes) => stripes.put(last));
    const { findings } = checkImages(paths, { readData: false });
    assert.deepEqual(
      findings.map(({ code }) => code),
      ['stripe-extent-wrong'],
    );
    assert.match(findings[0].message, message);
    assertFiles(paths, FILES);
    repair(paths);
    assert.deepEqual(stripeExtentsOf(paths), before);
    assertSpotless(paths);
  });
}

test('a bad copy on zones is healed by moving its extent, although other data is lost', (t) => {
  const paths = reordered(t, 'raid1c3');
  const [first, ...others] = stripeExtentsOf(paths);
  accessPlace(paths, first.strides[1], noise(4 * KIB, 9));
  for (const place of others.at(-1).strides) accessPlace(paths, place, noise(4 * KIB, 9));
  const found = checkImages(paths).findings.map(({ code, devid }) => [code, devid]);
  assert.deepEqual(found, [
    ['data-copy', first.strides[1].devid],
    ['data-lost', undefined],
  ]);
  repair(paths);
  assert.deepEqual(codesIn(paths), ['data-lost']);
  assert.deepEqual(stripeExtentsOf(paths).slice(0, others.length), others);
  assertFiles(paths, { '/alike': FILES['/alike'] });
});

test('the older form of the item is read, and not written', (t) => {
  const paths = reordered(t, 'raid1');
  changeStripeExtents(paths, (stripes, forest) => {
    for (const item of Array.from(stripes.within(0, Number.MAX_SAFE_INTEGER), encodeStripeExtent))
      forest.tree(TreeId.RAID_STRIPE).put(item.key, Buffer.concat([Buffer.from([3, 0, 0, 0, 0, 0, 0, 0]), item.data]));
  });
  assertFiles(paths, FILES);
  assertSpotless(paths);
  assert.throws(() => edit(paths, (image) => image.mkdir('/new')), /form of Linux 6.7 to 6.10/);
});

test('a write in place by Linux leaves stripe extents that overlap, which go with their data', (t) => {
  const paths = stripedImages(t, 'dup', ON_ORDINARY);
  const [first] = stripeExtentsOf(paths);
  changeStripeExtents(paths, (_, forest) =>
    forest
      .tree(TreeId.RAID_STRIPE)
      .put(key(first.start, ItemType.RAID_STRIPE, 4 * KIB), encodeStripeExtent(first).data),
  );
  assert.deepEqual(codesIn(paths), ['stripe-extent-leftover']);
  assertFiles(paths, FILES);
  edit(paths, (image) => image.rm('/alike'));
  assertSpotless(paths);
});

test('dump shows the real places', (t) => {
  const paths = reordered(t, 'raid10');
  const dump = (...args) =>
    JSON.parse(succeeds(['dump', args[0], '--json', ...named(paths), ...args.slice(1)]).split('\n')[0], (_, value) =>
      /^\d+$/.test(value) ? Number(value) : value,
    );
  const [{ logical, places }] = dump('extents', '/medium').pieces;
  const isMoved = ({ volume }) => places.some((place) => !isHome(volume.chunks.at(logical), logical, place));
  assert.ok(withForest(paths, 'read', isMoved));
  for (const place of places)
    assert.deepEqual(accessPlace(paths, place, Buffer.alloc(4 * KIB), readSync), FILES['/medium'].subarray(0, 4 * KIB));
  const owner = dump('owner', `${places[0].devid}:${places[0].offset}`);
  assert.deepEqual([owner.logical, owner.owners[0].paths], [logical, ['/medium']]);
  const { ranges } = domainOf({ paths }, places[0].devid - 1, { paths: ['/medium'] }, silentObserver);
  assert.ok(ranges.covers(places[0].offset, places[0].offset + 4 * KIB));
  const extents = stripeExtentsOf(paths);
  for (const { devid, count, zoneAt } of survey(paths).devices) {
    const zones = Array.from({ length: count }, (_, index) => zoneAt(index)).filter(({ role }) => role === 'data');
    const stored = extents.filter(({ strides }) => strides.some((place) => place.devid === devid));
    assert.equal(
      zones.reduce((sum, { used }) => sum + used, 0),
      stored.reduce((sum, { start, end }) => sum + end - start, 0),
    );
  }
});

test('images that have lost their reports of zones still read, and get the same ones back', (t) => {
  const paths = stripedImages(t, 'raid0', { ...ON_ZONES, zoneCapacity: 2 * MIB });
  edit(paths, (image) => image.writeFile('/more', noise(6 * MIB, 8)));
  reorderZones(paths);
  const pointers = () => paths.map((path) => readFileSync(`${path}.zones`, 'utf8').match(/cap \w+, wptr \w+/g));
  const before = pointers();
  for (const path of paths) rmSync(`${path}.zones`);
  assertFiles(paths, FILES);
  assertClean(paths);
  initZones(paths, {}, silentObserver);
  assert.deepEqual(pointers(), before);
  assertSpotless(paths);
});

test('mkfs turns the tree on for zones, says what that means, and refuses what it cannot map', (t) => {
  const image = join(scratchFolder(t), 'a.img');
  const zoned = ['-O', 'zoned', '--zone-size', '4M', '-b', '96M'];
  const made = btrkit(['mkfs', ...zoned, '-d', 'dup', image]);
  assert.equal(made.stderr.match(/only in experimental builds/g).length, 1);
  assert.match(made.stdout, /raid-stripe-tree/);
  for (const [options, message] of [
    [[...zoned, '-O', '^rst', '-d', 'dup'], /DUP data without the raid stripe tree/],
    [['-O', 'rst', '-M'], /cannot map mixed/],
    [[...zoned, '--zone-capacity', '1028K', '-d', 'raid0'], /multiple of 64 KiB/],
  ]) {
    const { status, stderr } = btrkit(['mkfs', '-f', ...options, image]);
    assert.equal(status, 2);
    assert.match(stderr, message);
  }
});
