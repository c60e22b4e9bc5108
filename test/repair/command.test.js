// Repairs that reach the disk.
import assert from 'node:assert/strict';
import { copyFileSync, readdirSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { test } from 'node:test';
import { TreeId } from '../../dist/core/format/key.js';
import { repairImage } from '../../dist/core/ops/repair/repair-image.js';
import { assertClean, checkImages } from '../support/check.js';
import { btrkit } from '../support/cli.js';
import { listImages, recordingObserver } from '../support/core.js';
import { tamper, wipe } from '../support/damage.js';
import { editImages, writeFile } from '../support/edits.js';
import { fixtureListing, scratchFolder, unpackFixture } from '../support/images.js';
import { digestOf, flipBit, loseBlocks, treeBlocksOf } from '../support/raw-images.js';
import { sketchImage, TOP } from '../support/sketch.js';
import { tamperWithReport, zonedImages, zonesWithRole } from '../support/zoned.js';

const draw = (sketch) => sketch.small(TOP, 'file', 'hello');
const undoFilesIn = (folder) => readdirSync(folder).filter((name) => name.endsWith('.undo'));

function assertWrittenClean(paths, listing) {
  const source = { paths, undoFile: join(dirname(paths[0]), 'undo') };
  assert.equal(repairImage(source, recordingObserver()).outcome, 'written');
  assertClean(paths);
  assert.deepEqual(listImages(paths), listing);
}

test('a repair is planned, written, not repeated, and taken back', (t) => {
  const { paths, image, folder } = sketchImage(t, draw, { size: 64 << 20 });
  tamper(paths, (forest) => wipe(forest, forest.tree(TreeId.EXTENT).root.address));
  const damaged = digestOf(image);
  const repair = (...flags) => {
    const { status, stdout } = btrkit(['check', '--repair', '--json', ...flags, image], { cwd: folder });
    return [status, JSON.parse(stdout).outcome];
  };
  assert.deepEqual(repair('--dry-run'), [1, 'planned']);
  assert.deepEqual([digestOf(image), undoFilesIn(folder)], [damaged, []]);
  assert.deepEqual(repair(), [0, 'written']);
  assert.deepEqual(repair(), [0, 'nothing-to-do']);
  assert.equal(btrkit(['undo', ...undoFilesIn(folder), image], { cwd: folder }).status, 0);
  assert.equal(digestOf(image), damaged);
});

test('where the undo file cannot be made, nothing is written and another place is asked for', (t) => {
  const { paths, image } = sketchImage(t, draw, { size: 64 << 20 });
  tamper(paths, (forest) => wipe(forest, forest.tree(TreeId.EXTENT).root.address));
  const damaged = digestOf(image);
  // Not even root can make a file there.
  const { status, stderr } = btrkit(['check', '--repair', image], { cwd: '/proc' });
  assert.deepEqual([status, digestOf(image)], [3, damaged]);
  assert.match(stderr, /Name another place with --undo-file/);
});

test('scrub --repair gives a bad mirror its bytes back', (t) => {
  const { paths, image, folder } = sketchImage(t, draw, { size: 64 << 20, metadata: 'dup' });
  const sound = digestOf(image);
  const root = tamper(paths, (forest) => forest.tree(TreeId.FS).root.address);
  flipBit(image, treeBlocksOf(paths).find(({ address }) => address === root).offset + 200);
  assert.equal(btrkit(['scrub', image]).status, 1);
  assert.equal(btrkit(['scrub', '--repair', image], { cwd: folder }).status, 0);
  assert.equal(digestOf(image), sound);
});

test('a stale RAID1 device catches up, and then serves alone', (t) => {
  const { paths, out } = sketchImage(t, draw, { size: 64 << 20, devices: 2, data: 'raid1', metadata: 'raid1' });
  copyFileSync(paths[1], out);
  editImages(paths, (session) => writeFile(session, '/new', 100_000));
  const listing = listImages(paths);
  copyFileSync(out, paths[1]);
  assertWrittenClean(paths, listing);
  assert.deepEqual(listImages([paths[1]]), listing);
});

const open = (written) => ({ condition: 'implicitly-open', written });
const ZONE_FAULTS = {
  'zone-beyond-pointer': ([data]) => ({ [data.index]: open(4096) }),
  'zone-pointers-differ': (_, [metadata]) => ({ [metadata.index]: open(512 << 10) }),
  'zone-unfit-group': ([data]) => ({ [data.index]: { condition: 'read-only' } }),
  'zone-superblock-log': () => ({ 1: open(4096) }),
  'zone-too-many-active': () => Object.fromEntries([24, 25, 26, 27, 28, 29, 30].map((zone) => [zone, open(4096)])),
};
for (const [code, changes] of Object.entries(ZONE_FAULTS))
  test(`${code} is repaired`, (t) => {
    const paths = zonedImages(t, { zones: 32, metadata: 'dup', maxActiveZones: 12 });
    editImages(paths, (session) => writeFile(session, '/old', 64 << 10));
    const listing = listImages(paths);
    tamperWithReport(paths[0], changes(zonesWithRole(paths, 'data'), zonesWithRole(paths, 'metadata')));
    assert.ok(checkImages(paths).counts.has(code));
    assertWrittenClean(paths, listing);
  });

for (const [tree, owner] of Object.entries({ chunk: TreeId.CHUNK, extent: TreeId.EXTENT, checksum: TreeId.CSUM }))
  test(`a zoned image that has lost its ${tree} tree keeps its files, and those of its log`, (t) => {
    const name = 'zoned/crash-append-after-link';
    const paths = unpackFixture(name, scratchFolder(t));
    assert.ok(loseBlocks(paths, (block) => block.owner === owner) > 0);
    assertWrittenClean(paths, fixtureListing(name));
  });
