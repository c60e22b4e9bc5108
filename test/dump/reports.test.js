import assert from 'node:assert/strict';
import { test } from 'node:test';
import { btrkit, named } from '../support/cli.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { dumpJson } from './support.js';

const sum = (rows, of) => rows.reduce((total, row) => total + Number(of(row)), 0);

test('chunks, devices and usage agree with what Linux accounted, with a device missing', (t) => {
  const images = named(unpackFixture('healthy/raid5', scratchFolder(t)).slice(0, 2));
  const chunks = dumpJson(['chunks', ...images]);
  const devices = dumpJson(['devices', ...images]);
  const [usage] = dumpJson(['usage', ...images]);
  assert.deepEqual(
    devices.map(({ state }) => state),
    ['present', 'present', 'missing'],
  );
  assert.equal(
    sum(chunks, ({ stripeLength, stripes }) => stripeLength * stripes.length),
    sum(devices, ({ allocated }) => allocated),
  );
  assert.equal(
    sum(usage.spaces, ({ used }) => used),
    Number(usage.used),
  );
  assert.equal(
    sum(usage.devices, ({ used }) => used),
    usage.used * 1.5,
  );
});

test('usage counts a shared extent once, and its text fits 80 columns', (t) => {
  const folder = scratchFolder(t);
  const [image] = unpackFixture('healthy/blake2-zstd', folder);
  const [{ compression, spaces }] = dumpJson(['usage', image]);
  const inline = new Map(
    dumpJson(['tree', image])
      .filter(({ value }) => value?.inlineSize)
      .map(({ block, slot, value }) => [`${block} ${slot}`, value.inlineSize]),
  );
  assert.equal(sum(compression, ({ stored }) => stored) - sum([...inline.values()], Number), Number(spaces[0].used));
  const zstd = compression.find((row) => row.compression === 'zstd');
  assert.ok(zstd.uncompressed > 5 * zstd.stored);
  const { stdout } = btrkit(['dump', 'usage', '1.img'], { cwd: folder });
  assert.match(stdout, /\[#+\++\.+\] {2}1\.img$/m);
  assert.doesNotMatch(stdout, /.{81}/);
});

test('subvolumes and quota groups have their paths and relations', (t) => {
  const [image] = unpackFixture('healthy/quotas', scratchFolder(t));
  assert.deepEqual(
    dumpJson(['subvolumes', image]).map(({ id, parentId, path, snapshot, readOnly }) => [
      id,
      parentId,
      path,
      snapshot,
      readOnly,
    ]),
    [
      ['5', null, '/', false, false],
      ['256', '5', '/home', false, false],
      ['257', '5', '/home-before', true, true],
      ['258', '5', '/home-copy', true, false],
      ['259', '256', '/home/nested', false, false],
    ],
  );
  const [{ mode, inconsistent, qgroups }] = dumpJson(['qgroups', image]);
  assert.deepEqual([mode, inconsistent], ['full', false]);
  assert.deepEqual(qgroups[1], {
    id: '0/256',
    referenced: '397312',
    exclusive: '49152',
    maxReferenced: null,
    maxExclusive: null,
    parents: ['1/1'],
    children: [],
    path: '/home',
  });
  assert.deepEqual(qgroups.at(-1).children, ['0/256']);
});
