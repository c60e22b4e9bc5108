import assert from 'node:assert/strict';
import { test } from 'node:test';
import { MIB } from '../../dist/core/base/numbers.js';
import { usedBytes } from '../../dist/core/alloc/block-groups.js';
import { openImage } from '../../dist/core/recovery/open-forest.js';
import { btrkit } from '../support/cli.js';
import { readSource, recordingObserver, withForest } from '../support/core.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { parseJsonLines } from '../support/listing.js';
import { loseBlocks, writeAt } from '../support/raw-images.js';

const Tree = { ROOT: 1, EXTENT: 2, CHUNK: 3, DEV: 4, FS: 5, BLOCK_GROUP: 11 };
const DEFAULT = 'healthy/default';

function setUp(t, name = DEFAULT) {
  const paths = unpackFixture(name, scratchFolder(t));
  const findNearlyEmpty = ({ forest }) =>
    [...forest.volume.chunks].filter((chunk) => chunk.type & 1 && usedBytes(forest, chunk) < MIB);
  const { volume, listing } = readSource({ paths }, findNearlyEmpty);
  return {
    paths,
    nearlyEmpty: listing.map(({ start }) => start),
    superblock: volume.superblock,
    chunks: [...volume.chunks],
  };
}

/** The order of stripes is left out where it does not matter, or cannot be known. */
function places(chunks, unordered = []) {
  return [...chunks].map(({ start, length, type, profile, stripes }) => {
    const all = stripes.map(({ devid, offset, deviceUuid }) => `${devid}:${offset}:${deviceUuid}`);
    return [start, length, type, profile.striped && !unordered.includes(start) ? all : all.sort()];
  });
}

for (const name of ['default', 'balanced', 'raid1', 'raid5', 'raid6']) {
  test(`the lost chunk tree of ${name} is rebuilt as it was`, (t) => {
    const { paths, chunks, nearlyEmpty } = setUp(t, `healthy/${name}`);
    assert.ok(loseBlocks(paths, ({ owner }) => owner === Tree.CHUNK) > 0);
    // Parity would give the blocks back.
    for (const { stripes } of chunks.filter(({ type, profile }) => type & 2 && profile.parity > 0))
      for (const { devid, offset } of stripes) writeAt(paths[devid - 1], offset, Buffer.alloc(MIB));
    const { listing, recovery, volume } = readSource({ paths });
    assert.deepEqual(listing, fixtureListing(`healthy/${name}`));
    assert.ok(recovery.chunkTree.isComplete);
    assert.deepEqual(places(volume.chunks, nearlyEmpty), places(chunks, nearlyEmpty));
    assert.ok(recovery.chunkTree.guessed.every((start) => nearlyEmpty.includes(start)));
  });
}

test('an older chunk tree that lacks chunks only shows the way', (t) => {
  const { paths, superblock, chunks } = setUp(t, 'healthy/balanced');
  loseBlocks(paths, ({ address }) => address === superblock.chunkRoot);
  assert.deepEqual(places(readSource({ paths }, () => {}).volume.chunks), places(chunks));
  assert.throws(() => openImage({ paths }, 'write', recordingObserver()), { code: 'ERR_DAMAGED', hint: /--repair/ });
  const forest = openImage({ paths, recovery: { forRepair: true } }, 'write', recordingObserver());
  assert.equal(forest.devItems().get(1).bytesUsed, superblock.device.bytesUsed);
  forest.volume.close();
});

test('a lost root gives way to a backup, then to a scan, and the generation is said', (t) => {
  const { paths, superblock } = setUp(t);
  const { generation, backups } = superblock;
  const source = () => withForest(paths, 'read', ({ volume }) => volume.recovery.rootTree.source);
  loseBlocks(paths, ({ address }) => address === superblock.root);
  assert.equal(source(), 'backup');
  const { status, stderr } = btrkit(['dump', 'tree', '--tree', 'root', paths[0]]);
  assert.equal(status, 1);
  assert.match(
    stderr,
    new RegExp(`showing generation ${generation - 1} from a backup root; the last commit is ${generation}`),
  );
  loseBlocks(paths, ({ address }) => backups.some(({ treeRoot }) => treeRoot === address));
  assert.equal(source(), 'scan');
});

test('the files are those of the last commit although its root tree is lost', (t) => {
  const { paths, superblock } = setUp(t);
  loseBlocks(paths, ({ address }) => address === superblock.root);
  assert.deepEqual(readSource({ paths }).listing, fixtureListing(DEFAULT));
  const { status, stderr } = btrkit(['ls', paths[0]]);
  assert.equal(status, 1);
  assert.match(stderr, /of the root tree cannot be read.*scanning/);
});

test('dump roots lists what --root takes, and nothing is written on an older root', (t) => {
  const { paths, superblock } = setUp(t);
  const list = (...flags) => parseJsonLines(btrkit(['dump', 'roots', '--json', ...flags, paths[0]]).stdout);
  const roots = list();
  assert.deepEqual(
    roots.map(({ source }) => source),
    ['superblock', 'backup', 'backup', 'backup'],
  );
  assert.deepEqual([roots[0].address, roots[0].fault, roots[0].lostTrees], [`${superblock.root}`, null, []]);
  assert.ok(list('--scan').some(({ source, fault }) => source === 'scan' && fault === null));
  const older = btrkit(['ls', '--root', roots[1].address, paths[0]]);
  assert.equal(older.status, 0);
  assert.match(older.stderr, new RegExp(`showing generation ${roots[1].generation}`));
  assert.equal(btrkit(['mkdir', '--root', roots[1].address, paths[0], '/new']).status, 2);
  assert.match(btrkit(['ls', '--root', `${superblock.chunkRoot}`, paths[0]]).stderr, /is not of the root tree/);
});

test('with all of the root tree and the chunk tree lost after a balance, the newest root of each tree is found', (t) => {
  const { paths } = setUp(t, 'healthy/balanced');
  loseBlocks(paths, ({ owner }) => owner === Tree.ROOT || owner === Tree.CHUNK);
  assert.deepEqual(readSource({ paths }).listing, fixtureListing('healthy/balanced'));
  assert.equal(
    withForest(paths, 'read', ({ volume }) => volume.recovery.rootTree.source),
    'rebuilt',
  );
});

test('the lost root node of each subvolume costs nothing, also without the extent tree', (t) => {
  const { paths } = setUp(t);
  loseBlocks(paths, ({ owner, level }) => (owner === Tree.FS || owner >= 256) && level === 1);
  assert.deepEqual(readSource({ paths }).listing, fixtureListing(DEFAULT));

  const again = setUp(t);
  const { fsRoot } = again.superblock.backups.find(({ treeRoot }) => treeRoot === again.superblock.root);
  loseBlocks(again.paths, ({ owner, address }) => owner === Tree.EXTENT || address === fsRoot);
  assert.deepEqual(readSource({ paths: again.paths }).listing, fixtureListing(DEFAULT));
});

test('on one device, the chunks are found although their block groups are lost too', (t) => {
  const { paths, chunks } = setUp(t);
  loseBlocks(paths, ({ owner }) => [Tree.CHUNK, Tree.EXTENT, Tree.BLOCK_GROUP].includes(owner));
  const { listing, volume } = readSource({ paths });
  assert.deepEqual([listing, places(volume.chunks)], [fixtureListing(DEFAULT), places(chunks)]);
});

test('a lost leaf of the root tree that has the top-level subvolume costs no file', (t) => {
  const { paths } = setUp(t, 'healthy/node-4k-xxhash-lzo');
  const { listing: leaf } = readSource({ paths }, ({ forest }) =>
    forest.tree(Tree.ROOT).blockAt({ objectid: 5, type: 132, offset: 0 }),
  );
  assert.notEqual(leaf.address, readSource({ paths }, () => {}).volume.superblock.root);
  loseBlocks(paths, ({ address }) => address === leaf.address);
  const { listing, said } = readSource({ paths });
  assert.deepEqual(listing, fixtureListing('healthy/node-4k-xxhash-lzo'));
  assert.match(said, /of the root tree cannot be read/);
});

test('with neither a chunk tree nor a device tree, the chunks are found by their contents', (t) => {
  const { paths } = setUp(t);
  loseBlocks(paths, ({ owner }) => owner === Tree.CHUNK || owner === Tree.DEV);
  assert.deepEqual(readSource({ paths }).listing, fixtureListing(DEFAULT));
});
