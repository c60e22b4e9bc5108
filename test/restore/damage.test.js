import assert from 'node:assert/strict';
import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { test } from 'node:test';
import { nameHash } from '../../dist/core/format/key-hash.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { btrkit } from '../support/cli.js';
import { tamper, wipe } from '../support/damage.js';
import { unpackDamagedLog } from '../support/damaged-logs.js';
import { scratchFolder } from '../support/images.js';
import { contentsOf } from '../support/local-files.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const NAMES = Array.from({ length: 200 }, (_, index) => `file-${index}`);

function wipeLeaves(paths, ...keys) {
  tamper(paths, (forest) => {
    const leaves = keys.map((itemKey) => forest.tree(TreeId.FS).blockAt(itemKey));
    for (const { address } of leaves) wipe(forest, address);
  });
}

/** /folder has its items in many leaves, which hold little else. */
function largeFolder(t) {
  const made = sketchImage(t, (sketch) => {
    const filler = { xattrs: { 'btrfs.filler': Buffer.alloc(3900) } };
    sketch.add(TOP, 'before', 'file', filler);
    const folder = sketch.add(TOP, 'folder', 'dir');
    for (const name of NAMES) sketch.small(folder, name, name);
    return folder;
  });
  const files = NAMES.map((name) => [`folder/${name}`, name]);
  return { ...made, expected: { before: '', folder: '/', ...Object.fromEntries(files) } };
}

test('bad sectors are reported by path and range, and all else is restored', (t) => {
  const bytes = Buffer.alloc(5 * SECTOR, 'x');
  const { paths, image, out, drawn } = sketchImage(t, (sketch) => {
    const stored = sketch.data(bytes);
    const inode = sketch.add(TOP, 'hurt', 'file', { size: bytes.length });
    sketch.extent(inode, 0, bytes.length, stored);
    sketch.link(TOP, 'twin', inode);
    sketch.small(TOP, 'sound', 'text');
    return stored.diskAddress;
  });
  tamper(paths, ({ volume }) => volume.write(drawn + SECTOR, Buffer.alloc(2 * SECTOR, 'y')));

  const restored = btrkit(['restore', image, out]);
  assert.equal(restored.status, 1);
  assert.match(restored.stderr, /\/hurt: bytes 4096 to 12287 cannot be read and are left as zeros: bad checksum/);
  assert.match(restored.stderr, /\/twin: it is another name of \/hurt/);
  const hurt = Buffer.from(bytes)
    .fill(0, SECTOR, 3 * SECTOR)
    .toString();
  assert.deepEqual(contentsOf(out), { hurt, twin: hurt, sound: 'text' });

  const dry = btrkit(['restore', '--dry-run', '--json', image]);
  const { problem } = JSON.parse(dry.stdout.split('\n')[0]);
  assert.deepEqual([dry.status, problem.path, problem.range], [1, '/hurt', { start: '4096', end: '12288' }]);

  const archive = btrkit(['restore', '--tar', image]);
  assert.equal(archive.status, 1);
  assert.ok(archive.stdout.includes(hurt));

  const printed = btrkit(['cat', image, '/hurt']);
  assert.deepEqual([printed.status, printed.stdout], [1, 'x'.repeat(SECTOR)]);
  assert.match(printed.stderr, /\/hurt: bytes 4096 to 8191 cannot be read/);
});

test('names that are lost from both indexes of a folder come back from their inodes', (t) => {
  const { paths, image, out, drawn, expected } = largeFolder(t);
  wipeLeaves(paths, key(drawn, ItemType.DIR_INDEX, 102), key(drawn, ItemType.DIR_ITEM, nameHash('file-100')));
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  assert.match(stderr, /block \d+ of the top-level subvolume cannot be read/);
  assert.deepEqual(contentsOf(out), expected);
  assert.equal(btrkit(['cat', image, '/folder/file-100']).stdout, 'file-100');
});

test('a folder whose inode is lost keeps what it holds', (t) => {
  const { paths, image, out, drawn, expected } = largeFolder(t);
  wipeLeaves(paths, key(drawn, ItemType.INODE_ITEM));
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  assert.match(stderr, /\/folder: .*its owner, mode, times and exact size are lost/);
  assert.deepEqual(contentsOf(out), expected);
});

test('each file whose inode is lost is named, and no other is missing', (t) => {
  const { paths, image, out, drawn, expected } = largeFolder(t);
  wipeLeaves(paths, key(drawn + 100, ItemType.INODE_ITEM));
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  const reported = new Set(stderr.match(/folder\/file-\d+/g));
  assert.ok(reported.has('folder/file-99') && reported.size < 20);
  const unreported = (contents) => Object.fromEntries(Object.entries(contents).filter(([path]) => !reported.has(path)));
  assert.deepEqual(unreported(contentsOf(out)), unreported(expected));
});

test('a file whose inode is lost keeps the extents that are not', (t) => {
  const { paths, image, out, drawn } = sketchImage(t, (sketch) => {
    sketch.add(TOP, 'before', 'file', { xattrs: { 'btrfs.filler': Buffer.alloc(3900) } });
    const inode = sketch.add(TOP, 'large', 'file', { size: 200 * SECTOR });
    const stored = sketch.data(Buffer.alloc(SECTOR, 'x'));
    for (let at = 0; at < 200 * SECTOR; at += SECTOR) sketch.extent(inode, at, at + SECTOR, stored);
    return inode;
  });
  wipeLeaves(paths, key(drawn, ItemType.INODE_ITEM));
  const { status, stderr } = btrkit(['restore', image, out]);
  assert.equal(status, 1);
  const lost = Number(/\/large: bytes 0 to (\d+) cannot be read/.exec(stderr)[1]) + 1;
  assert.ok(lost < 100 * SECTOR);
  assert.deepEqual(readFileSync(join(out, 'large')), Buffer.alloc(200 * SECTOR, 'x').fill(0, 0, lost));
});

test('a name that only the index by hash has is restored', (t) => {
  const { image, out } = sketchImage(t, (sketch) => {
    sketch.small(TOP, 'file', 'text');
    sketch.subvolume.tree.delete(key(TOP, ItemType.DIR_INDEX, 2));
  });
  assert.equal(btrkit(['restore', image, out]).status, 1);
  assert.deepEqual(contentsOf(out), { file: 'text' });
});

test('when the log is lost, the last commit is restored and the exit code is 1', (t) => {
  const folder = scratchFolder(t);
  const [image] = unpackDamagedLog('a log root that was never written', folder);
  const { status, stderr } = btrkit(['restore', image, join(folder, 'out')]);
  assert.equal(status, 1);
  assert.match(stderr, /fsync log/);
  assert.equal(readFileSync(join(folder, 'out/foo')).length, 32 << 10);
});
