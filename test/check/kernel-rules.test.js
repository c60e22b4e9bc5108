// What Linux refuses at mount, or in its tree checker, although no other item contradicts it.
import assert from 'node:assert/strict';
import { test } from 'node:test';
import { ChunkItem } from '../../dist/core/format/chunk-items.js';
import { decodeExtentItem, ExtentItemHead } from '../../dist/core/format/extent-items.js';
import { Incompat } from '../../dist/core/format/features.js';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { DirEntryHead, InodeItem } from '../../dist/core/format/inode-items.js';
import { DiskKey, ItemType as T, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { DevStats } from '../../dist/core/format/space-items.js';
import { SuperFlag } from '../../dist/core/format/superblock.js';
import { BlockHeader } from '../../dist/core/format/tree-block.js';
import { writeSuperblocks } from '../../dist/core/volume/write-superblocks.js';
import { assertRepairs } from '../repair/patient.js';
import { assertClean } from '../support/check.js';
import { listImages } from '../support/core.js';
import { edit } from '../support/edits.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';
import { checkHarmed, codesOf } from './harm.js';

const { FS, ROOT, EXTENT, DEV, CHUNK } = TreeId;
const WHOLE_SECTOR = 'x'.repeat(SECTOR);
const drawWholeSector = (sketch) => sketch.small(TOP, 'file', WHOLE_SECTOR);

const superblock = (change) => (h) => {
  const { superblock: fields } = h.volume;
  Object.assign(fields, typeof change === 'function' ? change(fields) : change);
  writeSuperblocks(h.volume, fields, new Map());
};
const rootOwner = (owner) => (h) =>
  h.block(h.forest.tree(FS).root, ({ bytes }) => BlockHeader.set.owner(bytes, 0, owner));
const defaultOf = (id) => (h) =>
  h.set(ROOT, h.find(ROOT, T.DIR_ITEM), DirEntryHead, { location: key(id, T.ROOT_ITEM) });

const CASES = [
  ['a leaf size that is not the node size', 'superblock-field', superblock({ leafSize: SECTOR })],
  ['a stripe size that is no power of two', 'superblock-field', superblock({ stripeSize: 4097 })],
  ['an impossible level, although there is no log', 'superblock-field', superblock({ logRootLevel: 8 })],
  ['another folder for the default subvolume', 'superblock-root-dir', superblock({ rootDirObjectid: 7 })],
  ['a space cache from the future', 'superblock-field', superblock({ cacheGeneration: 999 })],
  ['the flag ERROR', 'superblock-field', superblock({ flags: SuperFlag.WRITTEN | SuperFlag.ERROR })],
  [
    'mixed groups with large nodes',
    'superblock-field',
    superblock(({ incompat }) => ({ incompat: incompat | Incompat.MIXED_GROUPS })),
  ],
  [
    'a wrong sector size in the list of system chunks',
    'superblock-field',
    superblock(({ systemChunkArray }) => ChunkItem.set.sectorSize(systemChunkArray, DiskKey.size, 512)),
  ],
  ['a root block of another subvolume', 'block-header', rootOwner(256)],
  ['a block of the relocation tree in a subvolume', 'block-header', rootOwner(TreeId.RELOC)],
  ['a size of 2^63', 'item-invalid', (h) => h.set(FS, h.key('file', T.INODE_ITEM), InodeItem, { size: 2n ** 63n })],
  ['a default subvolume that is gone', 'subvolume-link', defaultOf(300)],
  ['a subvolume id with a quota level', 'item-invalid', defaultOf(2 ** 48)],
  [
    'an inode in the root tree with a reserved number',
    'item-invalid',
    (h) => h.insert(ROOT, key(7, T.INODE_ITEM), InodeItem.encode({ mode: 0o100600 })),
  ],
  [
    'statistics among the device extents',
    'item-misplaced',
    (h) => h.insert(DEV, key(1, T.PERSISTENT_ITEM, 1), DevStats.encode({})),
  ],
  ['a short record of a replacement', 'item-invalid', (h) => h.insert(DEV, key(0, T.DEV_REPLACE), Buffer.alloc(8))],
  [
    'a short record of a balance',
    'item-invalid',
    (h) => h.insert(ROOT, key(ObjectId.BALANCE, T.TEMPORARY_ITEM), Buffer.alloc(8)),
  ],
];

test('each is named, and repaired', async (t) => {
  const { paths } = sketchImage(t, drawWholeSector, { nodeSize: 4 * SECTOR });
  const files = listImages(paths);
  for (const [name, code, harm] of CASES) {
    await t.test(name, () => {
      const { before, listing } = assertRepairs(paths, harm);
      assert.deepEqual(codesOf(before), [code]);
      assert.deepEqual(listing, files);
    });
  }
});

test('what a repair may not settle is still named', (t) => {
  const { paths } = sketchImage(t, (sketch) => {
    const file = sketch.add(TOP, 'file', 'file', { size: SECTOR, byteCount: SECTOR });
    sketch.extent(file, 0, SECTOR, { ...sketch.data(Buffer.alloc(33 * SECTOR)), ramBytes: 33 * SECTOR });
  });
  const misalign = (h) => {
    const chunk = h.volume.chunks.find(h.find(EXTENT, T.EXTENT_ITEM).objectid);
    chunk.stripes[0].offset += 512;
  };
  for (const [message, harm] of [
    [/marked CHANGING_FSID_V2/, superblock({ flags: SuperFlag.CHANGING_FSID_V2 })],
    [/marked unknown bit 3/, superblock({ flags: 8 })],
    [/seed device has since reached/, (h) => (h.volume.members.get(1).isSeed = true)],
    [/not made of whole sectors/, misalign],
    [
      /disk length is 135168, above/,
      (h) => h.set(FS, h.find(FS, T.EXTENT_DATA), FileExtentItem, { compression: 1, ramBytes: SECTOR }),
    ],
    [/length is \d+, above/, (h) => h.set(CHUNK, h.find(CHUNK, T.CHUNK_ITEM), ChunkItem, { length: 2 ** 48 })],
  ]) {
    const { findings } = checkHarmed(paths, harm, { readData: false });
    assert.match(findings.map((finding) => finding.message).join('\n'), message);
  }
});

test('the owner under simple quotas must be the first reference of an extent', (t) => {
  const { findings } = checkHarmed(unpackFixture('healthy/simple-quotas', scratchFolder(t)), (h) => {
    const owned = h.find(EXTENT, T.EXTENT_ITEM, ({ data }) => decodeExtentItem(T.EXTENT_ITEM, data).quotaOwner);
    h.leaf(EXTENT, owned, (leaf, slot) => {
      const references = leaf.data(slot).subarray(ExtentItemHead.size);
      const rotated = Buffer.concat([references.subarray(9), references.subarray(0, 9)]);
      leaf.bytes.set(rotated, leaf.dataAt(slot) + ExtentItemHead.size);
    });
  });
  assert.match(findings[0].message, /references are out of order/);
});

test('an inline extent of a whole sector is sound, and its file can grow', (t) => {
  const { paths } = sketchImage(t, drawWholeSector, { nodeSize: 4 * SECTOR });
  assertClean(paths);
  edit(paths, (image) => {
    image.appendFile('/file', 'more');
    assert.equal(image.readFile('/file', 'latin1'), `${WHOLE_SECTOR}more`);
  });
  assertClean(paths);
});
