// Lost blocks and roots, logs, and the rebuilds that can be asked for.
import assert from 'node:assert/strict';
import { after, test } from 'node:test';
import { MAX_U64 } from '../../dist/core/base/numbers.js';
import { CompatRo } from '../../dist/core/format/features.js';
import { InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, TreeId } from '../../dist/core/format/key.js';
import { BlockHeader } from '../../dist/core/format/tree-block.js';
import { listImages } from '../support/core.js';
import { wipe } from '../support/damage.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { assertRepairs } from './patient.js';
import { makeSpecimen } from './specimen.js';

const specimen = [makeSpecimen({ after })];
const original = listImages(specimen);
const nothing = () => {};
const pathsOf = (listing) => listing.map(({ path }) => path);
const loseRoot = (tree) => (h) => wipe(h, h.forest.tree(tree).root.address);

for (const name of ['ROOT', 'CHUNK', 'EXTENT', 'DEV', 'CSUM', 'UUID', 'FREE_SPACE', 'QUOTA', 'DATA_RELOC', 'FS'])
  test(`a lost root of the ${name} tree costs no file`, () => {
    assert.deepEqual(assertRepairs(specimen, loseRoot(TreeId[name])).listing, original);
  });

test("a snapshot's lost root node is rebuilt from the leaves that it shares", () => {
  const { listing, notes } = assertRepairs(specimen, loseRoot(256));
  assert.deepEqual(listing, original);
  assert.deepEqual(
    notes.filter(({ kind }) => kind !== 'fix'),
    [],
  );
});

test('a lost leaf is told of', () => {
  const { notes } = assertRepairs(specimen, (h) => wipe(h, h.forest.tree(TreeId.FS).root.childAddress(0)));
  assert.ok(notes.some(({ kind, tree }) => kind === 'loss' && tree === TreeId.FS));
});

test('a root tree of one leaf with a wrong generation is mended, and its log is replayed', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  const harm = (h) => h.block(h.forest.tree(TreeId.ROOT).root, ({ bytes }) => BlockHeader.set.generation(bytes, 0, 1));
  const { listing, after: report } = assertRepairs(paths, harm);
  assert.deepEqual(listing, fixtureListing('crash/append-after-link'));
  assert.ok(!report.hasLog);
});

test('a sound log is left alone, and a scrub leaves it too', (t) => {
  const paths = unpackFixture('crash/raid1', scratchFolder(t));
  assert.deepEqual(assertRepairs(paths, nothing).notes, []);
  const harm = ({ volume }) => volume.writePlace({ devid: 1, offset: 64 << 10 }, Buffer.alloc(4096));
  assert.ok(assertRepairs(paths, harm, { copiesOnly: true }).after.hasLog);
  const { listing, notes } = assertRepairs(paths, harm);
  assert.deepEqual(listing, fixtureListing('crash/raid1'));
  assert.ok(notes.every(({ kind }) => kind === 'fix'));
});

test('without any first superblock, the log is in doubt', (t) => {
  const paths = unpackFixture('crash/append-after-link', scratchFolder(t));
  const harm = ({ volume }) => volume.writePlace({ devid: 1, offset: 64 << 10 }, Buffer.alloc(4096));
  assert.ok(
    assertRepairs(paths, harm).notes.some(({ kind, message }) => kind === 'doubt' && /fsync log/.test(message)),
  );
});

test('a root tree that was never written costs no file', () => {
  const { listing, notes } = assertRepairs(specimen, (h) => {
    const blocks = [...h.forest.tree(TreeId.ROOT).walk()];
    for (const { address, generation } of blocks) if (generation === h.volume.superblock.generation) wipe(h, address);
  });
  assert.deepEqual(pathsOf(listing), pathsOf(original));
  assert.ok(notes.some(({ kind }) => kind === 'loss'));
});

for (const name of ['append-after-link', 'several-subvolumes', 'simple-quotas', 'orphan-linked', 'raid1'])
  test(`the pending log of ${name} is kept`, (t) => {
    const paths = unpackFixture(`crash/${name}`, scratchFolder(t));
    const harm = (h) => h.set(TreeId.FS, h.key('', ItemType.INODE_ITEM), InodeItem, { size: (size) => size + 2 });
    assert.deepEqual(assertRepairs(paths, harm).listing, fixtureListing(`crash/${name}`));
  });

for (const name of ['balanced', 'old-features', 'simple-quotas'])
  test(`new extent and checksum trees change no file of ${name}`, (t) => {
    const paths = unpackFixture(`healthy/${name}`, scratchFolder(t));
    const { listing, notes } = assertRepairs(paths, nothing, { initExtentTree: true, initChecksumTree: true });
    assert.deepEqual(listing, fixtureListing(`healthy/${name}`));
    assert.ok(notes.some(({ kind, message }) => kind === 'doubt' && /checksums are new/.test(message)));
  });

test('either space cache can be cleared', (t) => {
  const { forest } = assertRepairs(specimen, nothing, { clearSpaceCache: 'v2' });
  assert.equal(forest.volume.superblock.compatRo & CompatRo.FREE_SPACE_TREE, 0);
  const paths = unpackFixture('crash/space-cache-v1', scratchFolder(t));
  const { listing, forest: cleared } = assertRepairs(paths, nothing, { clearSpaceCache: 'v1' });
  assert.deepEqual(listing, fixtureListing('crash/space-cache-v1'));
  assert.equal(cleared.volume.superblock.cacheGeneration, MAX_U64);
});
