// A repair never leaves less than restore gets, and says what it could not bring back.
import assert from 'node:assert/strict';
import { existsSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { ExtentItemHead } from '../../dist/core/format/extent-items.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { open } from '../../dist/index.js';
import { followAll } from '../support/advice.js';
import { btrkit, succeeds } from '../support/cli.js';
import { listImages } from '../support/core.js';
import { wipe } from '../support/damage.js';
import { edit } from '../support/edits.js';
import { loseBlocks, readAt, SUPERBLOCK, treeBlocksOf, writeAt } from '../support/raw-images.js';
import { SECTOR, sketchImage } from '../support/sketch.js';
import { assertRepairs } from './patient.js';

const NAMES = Array.from({ length: 40 }, (_, index) => `f${index}`);
const textOf = (name) => `${name} `.repeat(400);

function filledImage(t, options) {
  const made = sketchImage(t, () => {}, { size: 64 << 20, metadata: 'single', ...options });
  edit(made.image, (image) => NAMES.forEach((name) => image.writeFile(`/${name}`, textOf(name))));
  const run = (...args) => btrkit([...args, made.image], { cwd: made.folder });
  return { ...made, run };
}

const lastGeneration = (paths) => Math.max(...treeBlocksOf(paths).map(({ generation }) => generation));
const touchAll = (path) => edit(path, (image) => NAMES.forEach((name) => image.utimes(`/${name}`, 1, 1)));

function assertAllIn(folder) {
  for (const name of NAMES) assert.equal(readFileSync(join(folder, name), 'utf8'), textOf(name));
}

test('after lost writes the repair keeps every file, and says which are from an earlier commit', (t) => {
  const { paths, image, out, run } = filledImage(t);
  touchAll(image);
  const last = lastGeneration(paths);
  let spared = 0;
  loseBlocks(
    paths,
    ({ owner, generation, level }) => owner === 5 && generation === last && (level > 0 || spared++ > 1),
  );
  const { outcome, notes } = JSON.parse(run('check', '--repair', '--json').stdout);
  assert.equal(outcome, 'written');
  assert.ok(notes.some(({ kind, path, message }) => kind === 'doubt' && path === '/f39' && /earlier/.test(message)));
  succeeds(['restore', image, out]);
  assertAllIn(out);
});

/** Puts the superblock back by so many commits. The last takes new chunks. */
function withOldSuperblock(t, commits) {
  const made = filledImage(t);
  const old = readAt(made.image, SUPERBLOCK, SECTOR);
  for (let round = 1; round < commits; round++) touchAll(made.image);
  edit(made.image, (image) => image.writeFile('/late', Buffer.alloc(20 << 20, 'late')));
  writeAt(made.image, SUPERBLOCK, old);
  return made;
}

test('a commit that is newer than the superblock is restored, and made the current one', (t) => {
  const { paths, image, folder, out, run } = withOldSuperblock(t, 8);
  const root = Number(readAt(image, SUPERBLOCK + 80, 8).readBigUInt64LE());
  const last = lastGeneration(paths);
  loseBlocks(paths, ({ address, generation }) => address === root && generation < last);
  assert.match(btrkit(['restore', image, out]).stderr, /a commit that the superblock does not know/);
  followAll(run('check'), folder, { FOLDER: join(folder, 'advised') });
  assert.equal(run('check', '--repair').status, 0);
  assertAllIn(out);
  assert.equal(succeeds(['cat', image, '/late']), readFileSync(join(out, 'late'), 'utf8'));
  assert.equal(run('check', '--check-data-csum').status, 0);
});

test('a commit that never finished does not keep the extent tree from being rebuilt, and its blocks stay', (t) => {
  const { paths, run } = withOldSuperblock(t, 1);
  const last = lastGeneration(paths);
  loseBlocks(paths, ({ owner, generation }) => owner === 2 && generation < last);
  const newer = treeBlocksOf(paths).filter(({ generation, owner }) => generation === last && [1, 5].includes(owner));
  const bytesOf = () => newer.map(({ path, offset }) => readAt(path, offset, SECTOR));
  const bytes = bytesOf();
  assert.equal(run('check', '--repair').status, 0);
  assert.deepEqual(bytesOf(), bytes);
});

test('a sound older leaf beats one with a hole', (t) => {
  const { paths, image, folder, out, run } = filledImage(t, { nodeSize: 4 * SECTOR });
  touchAll(image);
  const last = lastGeneration(paths);
  const leaf = treeBlocksOf(paths).findLast(
    ({ owner, generation, level }) => owner === 5 && generation === last && level === 0,
  );
  writeAt(image, leaf.offset + 3 * SECTOR + 512, Buffer.alloc(2048));
  assert.equal(run('check', '--repair').status, 0);
  succeeds(['restore', image, out], { cwd: folder });
  assertAllIn(out);
});

test('the verdict says how much was lost, and no older version of the tree is written over', (t) => {
  const { paths, image, out, run } = filledImage(t);
  touchAll(image);
  const holds = ({ offset }, text) => readAt(image, offset, SECTOR).includes(text);
  loseBlocks(paths, (block) => block.owner === 5 && holds(block, textOf('f20')));
  const versions = treeBlocksOf(paths).filter(({ owner }) => owner === 5);
  const { status, stdout } = run('check', '--repair');
  assert.equal(status, 0);
  btrkit(['restore', image, out]);
  const lost = NAMES.filter(
    (name) => !existsSync(join(out, name)) || readFileSync(join(out, name), 'utf8') !== textOf(name),
  );
  assert.ok(lost.includes('f20') && readdirSync(out).length > 35);
  for (const name of lost) assert.match(stdout.slice(stdout.indexOf('Lost:')), new RegExp(`/${name}\\b`));
  const [, count] = /Verdict: clean, but with (\d+) files? lost in whole or in part/.exec(stdout);
  assert.ok(count >= lost.length && count < 5);
  const now = treeBlocksOf(paths);
  for (const version of versions)
    assert.deepEqual(
      now.find(({ offset }) => offset === version.offset),
      version,
    );
});

test('an older root may be chosen, and what came after it is listed as lost', (t) => {
  const { image, run } = filledImage(t);
  const root = String(readAt(image, SUPERBLOCK + 80, 8).readBigUInt64LE());
  edit(image, (files) => files.writeFile('/late', 'late'));
  const { status, stdout } = run('check', '--repair', '--root', root);
  assert.equal(status, 0);
  assert.match(stdout, /\/late: its last version is newer than the chosen root/);
  const files = open(image);
  t.after(() => files.close());
  assert.equal(files.readdir('/').length, NAMES.length);
});

test('a lost root node is repaired as reading rebuilds it, whatever leaves a snapshot still has', (t) => {
  const { paths, image, out, run } = filledImage(t);
  succeeds(['subvolume', 'snapshot', image, '/', '/before']);
  edit(image, (files) => ['f7', 'f8', 'f9', 'f10', 'f11'].forEach((name) => files.unlink(`/${name}`)));
  const last = lastGeneration(paths);
  loseBlocks(paths, ({ owner, generation, level }) => owner === 5 && generation === last && level > 0);
  assert.match(run('check', '--repair').stdout, /Verdict: clean\./);
  succeeds(['restore', '--snapshots', image, out]);
  assert.equal(readdirSync(out).length, NAMES.length - 5 + 1);
  assertAllIn(join(out, 'before'));
});

test('a later copy of the superblock that is one commit ahead is followed', (t) => {
  const { image, out, run } = filledImage(t, { size: 128 << 20 });
  const old = readAt(image, SUPERBLOCK, SECTOR);
  edit(image, (files) => files.writeFile('/late', 'late'));
  writeAt(image, SUPERBLOCK, old);
  assert.match(btrkit(['restore', image, out]).stderr, /a later copy of the superblock is newer/);
  assert.equal(readFileSync(join(out, 'late'), 'utf8'), 'late');
  assert.equal(run('check', '--repair').status, 0);
  assert.equal(succeeds(['cat', image, '/late']), 'late');
});

test('a file whose extent item is lost does not get the data of its number in another subvolume', (t) => {
  const { paths, image } = filledImage(t);
  const [kept, other] = ['/kept', '/other'].map((subvolume) => {
    edit(image, (files) => {
      files.createSubvolume(subvolume);
      for (let index = 0; index < 200; index++)
        files.writeFile(`${subvolume}/f${index}`, Buffer.alloc(SECTOR, subvolume + index));
    });
    const { diskAddress } = JSON.parse(succeeds(['dump', 'extents', '--json', image, `${subvolume}/f100`]));
    return key(Number(diskAddress), ItemType.EXTENT_ITEM, SECTOR);
  });
  const { listing } = assertRepairs(paths, (h) => {
    h.set(TreeId.EXTENT, other, ExtentItemHead, { refs: 2 });
    wipe(h, h.forest.tree(TreeId.EXTENT).blockAt(kept).address);
  });
  assert.deepEqual(listing, listImages(paths));
});
