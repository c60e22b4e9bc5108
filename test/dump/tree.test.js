import assert from 'node:assert/strict';
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readSync, writeSync } from 'node:fs';
import { test } from 'node:test';
import { CHECKSUMS } from '../../dist/core/format/codecs/checksum.js';
import { Incompat } from '../../dist/core/format/features.js';
import { Superblock } from '../../dist/core/format/superblock.js';
import { Workbench } from '../space/images.js';
import { btrkit, BTRKIT } from '../support/cli.js';
import { tamper, wipe } from '../support/damage.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { dumpJson } from './support.js';

const ofKind = (records, wanted) => records.filter(({ kind }) => kind === wanted);

function changeFirstSuperblock(image, change) {
  const fd = openSync(image, 'r+');
  const bytes = Buffer.alloc(4096);
  readSync(fd, bytes, 0, bytes.length, 65536);
  change(bytes);
  writeSync(fd, bytes, 0, bytes.length, 65536);
  closeSync(fd);
}

test('a key range gives just its items, and reads just their blocks', (t) => {
  const [image] = unpackFixture('healthy/default', scratchFolder(t));
  const all = ofKind(dumpJson(['tree', image, '-t', '256']), 'item');
  const some = dumpJson(['tree', image, '-t', '256', '--from', '300,INODE_REF', '--to', '301']);
  const expected = all.filter(({ key }) => (key.objectid === '300' && key.type >= 12) || key.objectid === '301');
  assert.ok(expected.length >= 4);
  assert.deepEqual(ofKind(some, 'item'), expected);
  assert.equal(ofKind(some, 'block').length, 1 + new Set(expected.map(({ block }) => block)).size);
});

test('the dump goes on past damaged blocks, and shows what is left of them', (t) => {
  const images = unpackFixture('healthy/default', scratchFolder(t));
  const before = dumpJson(['tree', images[0], '-t', '256']);
  const [lost, garbled] = ofKind(before, 'pointer').map(({ address }) => address);
  tamper(images, (forest) => {
    wipe(forest, Number(lost));
    forest.volume.write(Number(garbled), forest.blocks.read(256, { address: Number(garbled) }).bytes.fill(0x5a, 0, 4));
  });
  const after = dumpJson(['tree', images[0], '-t', '256'], 1);
  assert.deepEqual(
    ofKind(after, 'damage').map(({ block }) => block),
    [lost, garbled],
  );
  assert.deepEqual(
    ofKind(after, 'item'),
    ofKind(before, 'item').filter(({ block }) => block !== lost),
  );
});

test('dump log shows what was fsynced, and dump tree does not replay it', (t) => {
  const [image] = unpackFixture('crash/append-after-link', scratchFolder(t));
  const largest = (records) =>
    Math.max(
      ...records.filter(({ key }) => key?.typeName === 'INODE_ITEM').map(({ value }) => Number(value?.size ?? 0)),
    );
  assert.equal(largest(dumpJson(['log', image])), 65536);
  assert.equal(largest(dumpJson(['tree', image, '-t', 'fs'])), 32768);
});

test('a file system with an unsupported feature is dumped, but its files are not mapped', (t) => {
  const [image] = unpackFixture('healthy/empty', scratchFolder(t));
  changeFirstSuperblock(image, (bytes) => {
    Superblock.set.incompat(bytes, 0, Superblock.get.incompat(bytes, 0) | Incompat.REMAP_TREE);
    CHECKSUMS[0].sealBlock(bytes);
  });
  assert.ok(ofKind(dumpJson(['tree', image]), 'item').length > 20);
  assert.match(dumpJson(['owner', image, '0'], 3)[0].error.message, /remap-tree/);
});

test('dump super prints a copy with a bad checksum, and a mirror where the first is gone', (t) => {
  const [image] = unpackFixture('healthy/empty', scratchFolder(t));
  changeFirstSuperblock(image, (bytes) => bytes.write('\x1b[31m', Superblock.offsets.label));
  const bad = btrkit(['dump', 'super', image]);
  assert.equal(bad.status, 1);
  assert.match(bad.stdout, /^csum\t.*\[DON'T MATCH\]$[^]*^label\t+\\x1b\[31m$/m);
  changeFirstSuperblock(image, (bytes) => bytes.fill(0));
  assert.deepEqual(
    dumpJson(['super', image], 1).map(({ position, fault }) => [position, fault]),
    [['67108864', null]],
  );
  assert.equal(dumpJson(['super', image, '-s', '0', '-F'], 1)[0].fault, 'no btrfs magic');
});

test('a reader that leaves ends the dump quietly', async (t) => {
  const [image] = unpackFixture('healthy/default', scratchFolder(t));
  const child = spawn(process.execPath, [BTRKIT, 'dump', 'tree', image]);
  const errors = child.stderr.toArray();
  child.stdout.once('data', () => child.stdout.destroy());
  assert.deepEqual([await once(child, 'close'), await errors], [[0, null], []]);
});

test('a lost root block is reported, and no older one is shown in its place', (t) => {
  const images = unpackFixture('healthy/default', scratchFolder(t));
  const [{ address }] = dumpJson(['tree', images[0], '-r', '-t', 'fs']);
  tamper(images, (forest) => wipe(forest, Number(address)));
  const kinds = dumpJson(['tree', images[0], '-t', 'fs'], 1).map(({ kind }) => kind);
  assert.deepEqual(kinds, ['tree', 'damage', 'summary']);
});

test('an absurd value in the superblock is not rounded', (t) => {
  const [image] = unpackFixture('healthy/empty', scratchFolder(t));
  changeFirstSuperblock(image, (bytes) => {
    Superblock.set.bytesUsed(bytes, 0, 2n ** 63n + 1n);
    CHECKSUMS[0].sealBlock(bytes);
  });
  assert.equal(dumpJson(['tree', image, '-r']).at(-1).bytesUsed, '9223372036854775809');
});

test('of a half-dropped tree, the blocks are shown with which Linux would resume', (t) => {
  const bench = Workbench.blank(t);
  bench.batch(['subvolume create /a', ...Array.from({ length: 400 }, (_, index) => `mkdir /a/${index}`)]);
  const leaves = () =>
    ofKind(dumpJson(['tree', ...bench.paths, '-t', '256']), 'block').filter(({ level }) => level === 0);
  const all = leaves();
  assert.ok(all.length > 3);
  for (const [beyond, freed] of [
    [0, 1],
    [1, 2],
  ]) {
    bench.commit((forest) => {
      const root = forest.findRoot(256);
      const second = forest.tree(256).root.key(1);
      const dropProgress = { ...second, offset: second.offset + beyond };
      forest.putRoot({ ...root, item: { ...root.item, refs: 0, dropProgress, dropLevel: 1 } });
    });
    assert.deepEqual(leaves(), all.slice(freed));
  }
});
