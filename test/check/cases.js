// One case of each kind of damage, for check and for repair.
import { after } from 'node:test';
import { nameHash } from '../../dist/core/format/key-hash.js';
import { BlockGroupItem, DevExtent, DevItem } from '../../dist/core/format/chunk-items.js';
import { ExtentFlag, ExtentItemHead } from '../../dist/core/format/extent-items.js';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { DirEntryHead, InodeFlag, InodeItem, InodeRefHead } from '../../dist/core/format/inode-items.js';
import { ItemType as T, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { RootItem, RootRefHead } from '../../dist/core/format/root-items.js';
import { FreeSpaceInfo, QgroupInfo, QuotaFlag, QuotaStatus } from '../../dist/core/format/space-items.js';
import { BlockHeader } from '../../dist/core/format/tree-block.js';
import { checksumKey } from '../../dist/core/tree/checksum-items.js';
import { scratchFolder, unpackFixture } from '../support/images.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const { FS, ROOT, EXTENT, CHUNK, DEV, CSUM, QUOTA, UUID, FREE_SPACE } = TreeId;
const file = { after };
const plus = (amount) => (value) => value + amount;

function draw(sketch) {
  const folder = sketch.add(TOP, 'folder', 'dir');
  sketch.add(folder, 'inner', 'dir');
  sketch.small(folder, 'small', 'hello');
  sketch.small(TOP, 'link', 'folder', { kind: 'symlink' });
  const large = sketch.add(TOP, 'large', 'file', { size: 4 * SECTOR, byteCount: 4 * SECTOR });
  for (const start of [0, 2 * SECTOR])
    sketch.extent(large, start, start + 2 * SECTOR, sketch.data(Buffer.alloc(2 * SECTOR, 1)));
  return folder;
}

export const images = {
  plain: sketchImage(file, draw, { nodeSize: 16384, features: ['^no-holes'] }).paths,
  quotas: unpackFixture('healthy/quotas', scratchFolder(file)),
  balanced: unpackFixture('healthy/balanced', scratchFolder(file)),
};

export const inode = (path, fields) => (h) => h.set(FS, h.key(path, T.INODE_ITEM), InodeItem, fields);
const extent = (start, fields) => (h) => h.set(FS, h.key('large', T.EXTENT_DATA, start), FileExtentItem, fields);
const first = (tree, type, layout, fields) => (h) => h.set(tree, h.find(tree, type), layout, fields);
const without = (tree, type) => (h) => h.remove(tree, h.find(tree, type));
const withoutOwn = (path, type) => (h) => h.remove(FS, h.key(path, type));
const header = (fields) => (h) => h.block(h.forest.tree(FS).root, (leaf) => BlockHeader.write(leaf.bytes, 0, fields));
const superblock = (fields) => (h) => h.superblock(fields);
const dataAt = (h) => h.find(EXTENT, T.EXTENT_ITEM).objectid;
const isFullBackref = ({ data }) => ExtentItemHead.decode(data).flags & ExtentFlag.FULL_BACKREF;

/** What is done, the codes that it gives, how it is done, and to which image. */
export const CASES = [
  ['nothing', [], () => {}],
  ['a file with two links', ['link-count'], inode('large', { links: 2 })],
  ['a link count with its top bit set', ['link-count'], inode('large', { links: 2 ** 31 + 1 })],
  ['a named file with no links', ['link-count', 'orphan-missing'], inode('large', { links: 0 })],
  ['a wrong byte count', ['byte-count'], inode('folder/small', { byteCount: 6 })],
  ['a wrong folder size', ['folder-size'], inode('folder', { size: plus(2) })],
  ['a file that became a FIFO', ['entry-type', 'inode-kind'], inode('large', { mode: 0o10644 })],
  ['a mode of no kind', ['item-invalid'], inode('large', { mode: 0o644 })],
  ['an immutable symlink', ['item-invalid'], inode('link', { flags: InodeFlag.IMMUTABLE })],
  ['a generation in the future', ['item-invalid'], inode('link', { transid: 999 })],
  ['a top folder with no links', ['folder-size', 'orphan-missing', 'top-folder'], inode('', { links: 0 })],
  ['checksums for a NODATASUM file', ['checksum-stray'], inode('large', { flags: InodeFlag.NODATASUM })],
  ['a size past the last extent', ['file-hole'], inode('large', { size: 9 * SECTOR })],
  ['no inode item', ['inode-missing'], withoutOwn('large', T.INODE_ITEM)],
  ['no inode reference', ['name-mismatch'], withoutOwn('large', T.INODE_REF)],
  ['no entry by hash', ['folder-size', 'name-mismatch'], withoutOwn('folder', T.DIR_ITEM)],
  ['no entry by index', ['folder-size', 'name-mismatch'], withoutOwn('folder', T.DIR_INDEX)],
  ['another index', ['name-mismatch'], (h) => h.set(FS, h.key('link', T.INODE_REF), InodeRefHead, { index: 77 })],
  [
    'an entry of another type',
    ['entry-type'],
    (h) => h.set(FS, key(TOP, T.DIR_ITEM, nameHash('large')), DirEntryHead, { type: 2 }),
  ],
  ['an item of an unknown type', ['item-misplaced'], (h) => h.insert(FS, h.key('link', 200, 0))],
  ['an inode cache', ['inode-cache'], (h) => h.insert(FS, key(ObjectId.FREE_INO, T.INODE_ITEM), InodeItem.encode({}))],
  ['a lost file extent', ['byte-count', 'extent-unused', 'file-hole'], withoutOwn('large', T.EXTENT_DATA)],
  ['an unaligned extent', ['item-invalid'], extent(0, { diskAddress: plus(1) })],
  ['an extent read past its end', ['item-invalid'], extent(0, { offset: SECTOR })],
  ['an extent from the future', ['item-invalid'], extent(0, { generation: 999 })],
  ['a large ram size', ['extent-ram-bytes'], extent(0, { ramBytes: 3 * SECTOR })],
  ['written data called preallocated', ['checksum-stray'], extent(0, { type: 2 })],
  [
    'an extent that runs into the next',
    ['byte-count', 'extent-overlap', 'extent-references', 'file-extent-overlap'],
    extent(0, { ramBytes: 3 * SECTOR, diskLength: 3 * SECTOR, length: 3 * SECTOR }),
  ],
  ['no checksums', ['checksum-missing'], without(CSUM, T.EXTENT_CSUM)],
  [
    'checksums twice',
    ['checksum-overlap'],
    (h) => h.insert(CSUM, checksumKey(dataAt(h) + SECTOR), h.forest.tree(CSUM).root.data(0).subarray(0, 4)),
  ],
  ['no extent item', ['extent-missing'], without(EXTENT, T.EXTENT_ITEM)],
  ['a wrong reference count', ['extent-references'], first(EXTENT, T.METADATA_ITEM, ExtentItemHead, { refs: 2 })],
  ['FULL_BACKREF set', ['extent-references'], first(EXTENT, T.METADATA_ITEM, ExtentItemHead, { flags: plus(256) })],
  ['a wrong group use', ['block-group'], first(EXTENT, T.BLOCK_GROUP_ITEM, BlockGroupItem, { used: plus(SECTOR) })],
  ['no block group', ['block-group'], without(EXTENT, T.BLOCK_GROUP_ITEM)],
  ['lost free space', ['free-space'], without(FREE_SPACE, T.FREE_SPACE_EXTENT)],
  [
    'a wrong count of free ranges',
    ['free-space'],
    first(FREE_SPACE, T.FREE_SPACE_INFO, FreeSpaceInfo, { extentCount: 9 }),
  ],
  [
    'free space after all groups',
    ['free-space'],
    (h) => h.insert(FREE_SPACE, key(2 ** 50, T.FREE_SPACE_EXTENT, SECTOR)),
  ],
  ['no device extent', ['device-extent'], without(DEV, T.DEV_EXTENT)],
  ['a long device extent', ['device-extent'], first(DEV, T.DEV_EXTENT, DevExtent, { length: plus(SECTOR) })],
  ['a wrong device use', ['device-usage'], first(CHUNK, T.DEV_ITEM, DevItem, { bytesUsed: 0 })],
  [
    'a device that is too large',
    ['device-too-small', 'superblock-field'],
    first(CHUNK, T.DEV_ITEM, DevItem, { totalBytes: plus(SECTOR) }),
  ],
  ['wrong used bytes', ['superblock-field'], superblock({ bytesUsed: SECTOR })],
  ['a wrong device count', ['superblock-field'], superblock({ deviceCount: 2 })],
  ['total bytes left by a shrink', ['superblock-sizes'], superblock({ totalBytes: 2 ** 40 })],
  [
    'a bad second superblock',
    ['superblock-copy'],
    (h) => h.volume.writePlace({ devid: 1, offset: 64 << 20 }, Buffer.alloc(SECTOR)),
  ],
  ['a block of another tree', ['block-header'], header({ owner: 7 })],
  ['a block of an older commit', ['block-mismatch'], header({ generation: 0 })],
  [
    'keys out of order',
    ['block-malformed'],
    (h) => h.block(h.forest.tree(FS).root, (leaf) => leaf.setKey(3, key(1, 1))),
  ],
  ['no checksum tree', ['tree-missing'], (h) => h.remove(ROOT, key(CSUM, T.ROOT_ITEM))],
  ['no ROOT_REF', ['subvolume-link'], without(ROOT, T.ROOT_REF), 'quotas'],
  [
    'a subvolume in another folder',
    ['subvolume-link'],
    first(ROOT, T.ROOT_BACKREF, RootRefHead, { folder: 999 }),
    'quotas',
  ],
  [
    'a subvolume that counts two names',
    ['subvolume-link'],
    (h) => h.set(ROOT, h.forest.findRoot(256).key, RootItem, { refs: 2 }),
    'quotas',
  ],
  [
    'a subvolume with no references',
    ['subvolume-unlinked'],
    (h) => {
      const { objectid, offset } = h.find(ROOT, T.ROOT_BACKREF);
      h.remove(ROOT, key(objectid, T.ROOT_BACKREF, offset));
      h.remove(ROOT, key(offset, T.ROOT_REF, objectid));
    },
    'quotas',
  ],
  [
    'a stale UUID',
    ['uuid-entry'],
    (h) => h.insert(UUID, key(2n ** 64n - 1n, T.UUID_KEY_SUBVOL, 1), Buffer.alloc(8, 1)),
    'quotas',
  ],
  ['a wrong quota', ['quota-count'], first(QUOTA, T.QGROUP_INFO, QgroupInfo, { exclusive: plus(SECTOR) }), 'quotas'],
  [
    'a wrong quota during a rescan',
    ['quota-rescan'],
    (h) => {
      first(QUOTA, T.QGROUP_INFO, QgroupInfo, { exclusive: plus(SECTOR) })(h);
      first(QUOTA, T.QGROUP_STATUS, QuotaStatus, { flags: QuotaFlag.ON | QuotaFlag.RESCAN })(h);
    },
    'quotas',
  ],
  ['no quota status', ['quota-structure'], without(QUOTA, T.QGROUP_STATUS), 'quotas'],
  [
    'FULL_BACKREF cleared',
    ['extent-references'],
    (h) =>
      h.set(EXTENT, h.find(EXTENT, T.METADATA_ITEM, isFullBackref), ExtentItemHead, { flags: ExtentFlag.TREE_BLOCK }),
    'balanced',
  ],
];
