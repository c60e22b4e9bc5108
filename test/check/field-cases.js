// States that kernels and tools have left in the field: sound but unusual ones, and the damage of their bugs.
import { deflateSync } from 'node:zlib';
import { nameHash } from '../../dist/core/format/key-hash.js';
import { DevExtent, DevItem, STRIPE_LENGTH } from '../../dist/core/format/chunk-items.js';
import {
  decodeExtentItem,
  encodeExtentItem,
  encodeReferenceBody,
  ExtentItemHead,
  referenceKey,
} from '../../dist/core/format/extent-items.js';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { DirEntryHead, InodeFlag, InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType as T, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { decodeRootRef, RootItem } from '../../dist/core/format/root-items.js';
import { BlockHeader, ItemHeader } from '../../dist/core/format/tree-block.js';
import { removeEntry, removeName } from '../../dist/core/fs/write/items/names.js';
import { Subvolume } from '../../dist/core/fs/read/subvolume.js';
import { changeUuidEntries, removeRootRefs } from '../../dist/core/fs/subvolume/roots.js';
import { Transaction } from '../../dist/core/transaction/transaction.js';
import { checksumKey } from '../../dist/core/tree/checksum-items.js';
import { SECTOR, TOP } from '../support/sketch.js';
import {
  addFile,
  COLLIDING,
  drawAcrossStripes,
  drawAfterInline,
  drawDataAmongMetadata,
  drawInodeCache,
  drawPacked,
  drawVerity,
  sectors,
} from './field-images.js';

const { FS, ROOT, EXTENT, CHUNK, DEV, CSUM, FREE_SPACE } = TreeId;
const SNAPSHOT = 256;

/** Changes each extent item, which gets its key and what it says. */
const eachExtent = (change) => (h) => {
  for (const { key: itemKey, data } of [...h.forest.tree(EXTENT).items()]) {
    if (itemKey.type !== T.EXTENT_ITEM && itemKey.type !== T.METADATA_ITEM) continue;
    const item = decodeExtentItem(itemKey.type, data);
    const changed = change(itemKey, item, h);
    h.remove(EXTENT, itemKey);
    h.insert(EXTENT, itemKey, changed);
  }
};

/** But for the roots of subvolumes, where `btrfs check` looks only inside the item. */
const withKeyedReferences = eachExtent(({ objectid, offset }, item, h) => {
  if (offset === 1 || item.inline[0].owner === TreeId.DATA_RELOC) return encodeExtentItem(item);
  for (const ref of item.inline) h.insert(EXTENT, referenceKey(objectid, ref), encodeReferenceBody(ref));
  return encodeExtentItem({ ...item, inline: [] });
});

const withReversedReferences = eachExtent((_, item) => {
  const [head, ...refs] = [[], ...item.inline.map((ref) => [ref])].map((inline) =>
    encodeExtentItem({ ...item, inline }),
  );
  return Buffer.concat([head, ...refs.reverse().map((one) => one.subarray(head.length))]);
});

const inode = (path, fields) => (h) => h.set(FS, h.key(path, T.INODE_ITEM), InodeItem, fields);
const without = (path, type, offset) => (h) => h.remove(FS, h.key(path, type, offset));
const extent = (start, fields) => (h) => h.set(FS, h.key('large', T.EXTENT_DATA, start), FileExtentItem, fields);
const moved = (tree, from, fields) => (h) =>
  h.leaf(tree, from(h), (leaf, slot) => leaf.setKey(slot, { ...leaf.key(slot), ...fields(leaf.key(slot)) }));
const all =
  (...harms) =>
  (h) =>
    harms.forEach((harm) => harm(h));
const fullestLeaf = ({ forest }) => [...forest.tree(FS).walk()].sort((left, right) => right.count - left.count)[0];
const sharedLeaf = (change) => (h) => {
  h.block(fullestLeaf(h), change);
};

function commit(forest, change) {
  const transaction = new Transaction(forest);
  change(new Subvolume(forest, FS));
  transaction.commit();
}

/** Takes a subvolume's name away, as its deletion begins. */
function unlinkSnapshot({ forest }) {
  commit(forest, (top) => {
    const { folder, index, name } = decodeRootRef(forest.tree(ROOT).get(key(FS, T.ROOT_REF, SNAPSHOT)));
    const root = forest.findRoot(SNAPSHOT);
    removeEntry(top, { parent: folder, index, name });
    removeRootRefs(forest, FS, SNAPSHOT);
    changeUuidEntries(forest, root.item, () => []);
    forest.putRoot({ key: root.key, item: { ...root.item, refs: 0 } });
  });
}

function outdateRootItem(h) {
  const { backups, generation: last } = h.volume.superblock;
  const { fsRoot, fsRootGeneration: generation } = backups.find((backup) => backup.treeRootGeneration === last - 1);
  h.set(ROOT, key(FS, T.ROOT_ITEM), RootItem, { address: fsRoot, generation, generationV2: generation });
}

function resizeDevice(h, totalBytes) {
  h.set(CHUNK, h.find(CHUNK, T.DEV_ITEM), DevItem, { totalBytes });
  h.superblock({ totalBytes });
}

const endOfStripes = ({ volume }) =>
  Math.max(...[...volume.chunks].flatMap(({ stripes, length }) => stripes.map(({ offset }) => offset + length)));

const HOLES = { features: ['^no-holes'] };

/**
 * Each has a `name`, and the `codes` that check gives. It is made by `draw`, `snapshot`, `later` and `harm`, in that order.
 * `gone` matches the paths that the harm itself removes. `peer` is false where `btrfs check` 6.2 sees nothing.
 */
export const FIELD_CASES = [
  { name: 'an inline extent before a regular one', codes: [], draw: drawAfterInline('regular'), options: HOLES },
  { name: 'an inline extent before a preallocated one', codes: [], draw: drawAfterInline('preallocated') },
  { name: 'verity items', codes: [], draw: drawVerity },
  { name: 'references that are all items of their own', codes: [], snapshot: true, harm: withKeyedReferences },
  {
    name: 'a preallocated extent that was written through a clone',
    codes: [],
    draw(sketch) {
      const stored = sketch.data(sectors(2));
      sketch.extent(addFile(sketch, 'reserved', 2), 0, 2 * SECTOR, { ...stored, kind: 'preallocated' });
      sketch.extent(addFile(sketch, 'written', 2), 0, 2 * SECTOR, stored);
    },
  },
  {
    name: 'one extent several times in a file, and from before its start',
    codes: [],
    draw(sketch) {
      const [file, stored] = [addFile(sketch, 'cloned', 4), sketch.data(sectors(4))];
      for (const [at, from] of [3, 1, 2, 0].entries())
        sketch.extent(file, at * SECTOR, (at + 1) * SECTOR, { ...stored, offset: from * SECTOR });
    },
  },
  {
    name: 'a deleted file that has lost half of its extents',
    codes: [],
    options: HOLES,
    draw(sketch) {
      const file = addFile(sketch, 'deleted', 9);
      sketch.extent(file, 0, SECTOR, sketch.data(sectors(1)));
      removeName(sketch.subvolume, file, TOP, 'deleted');
      sketch.subvolume.updateInode(file, (item) => (item.links = 0));
      sketch.subvolume.tree.put(key(ObjectId.ORPHAN, T.ORPHAN_ITEM, file), Buffer.alloc(0));
    },
  },
  {
    name: 'a compressed inline extent in a file without checksums',
    codes: [],
    draw(sketch) {
      const file = addFile(sketch, 'packed', 1, { flags: InodeFlag.NODATASUM });
      sketch.extent(file, 0, SECTOR, { kind: 'inline', inline: deflateSync(sectors(1)), compression: 1 });
    },
  },
  {
    name: 'a symbolic link whose target ends with a zero byte',
    codes: [],
    draw: (sketch) => sketch.small(TOP, 'converted', 'folder\0', { kind: 'symlink', size: 6 }),
  },
  {
    name: 'a deleted snapshot that waits to be cleaned up',
    codes: [],
    snapshot: true,
    harm: all(unlinkSnapshot, (h) => h.insert(ROOT, key(ObjectId.ORPHAN, T.ORPHAN_ITEM, SNAPSHOT))),
    gone: /^\/snapshot/,
  },
  {
    name: 'a deleted snapshot with no orphan item',
    codes: ['subvolume-unlinked'],
    snapshot: true,
    harm: unlinkSnapshot,
    peer: false,
    gone: /^\/snapshot/,
  },
  {
    name: 'a shared leaf of another generation',
    codes: ['block-mismatch'],
    snapshot: true,
    harm: sharedLeaf(({ bytes }) => BlockHeader.set.generation(bytes, 0, 2 ** 45)),
  },
  {
    name: 'a shared leaf of the next generation',
    codes: ['block-mismatch'],
    snapshot: true,
    harm: sharedLeaf(({ bytes, generation }) => BlockHeader.set.generation(bytes, 0, generation + 1)),
  },
  {
    name: 'a shared leaf with a wrong item offset',
    codes: ['block-malformed'],
    snapshot: true,
    harm: sharedLeaf((leaf) => ItemHeader.set.offset(leaf.bytes, leaf.entryAt(5), 0x7654321)),
  },
  {
    name: 'a shared leaf whose keys have changed places',
    codes: ['block-malformed'],
    snapshot: true,
    harm: sharedLeaf((leaf) => {
      const [left, right] = [leaf.key(7), leaf.key(8)];
      leaf.setKey(7, right);
      leaf.setKey(8, left);
    }),
  },
  {
    name: 'a shared leaf whose checksum is cleared',
    codes: ['block-lost'],
    snapshot: true,
    harm(h) {
      const { address, bytes } = fullestLeaf(h);
      h.volume.write(address, Buffer.from(bytes).fill(0, 0, 32));
    },
  },
  {
    name: 'a root item of an earlier commit',
    codes: ['extent-missing', 'extent-unused'],
    later: (fs) => fs.writeFile('/later', 'new'),
    harm: outdateRootItem,
  },
  { name: 'no inode item for the top folder', codes: ['inode-missing', 'top-folder'], harm: without('', T.INODE_ITEM) },
  {
    name: 'no references in the inodes of a folder and its file',
    codes: ['name-mismatch'],
    harm: all(without('folder/small', T.INODE_REF), without('folder', T.INODE_REF)),
  },
  {
    name: 'a wrong name among two with one hash',
    codes: ['item-invalid'],
    harm: (h) =>
      h.leaf(
        FS,
        key(TOP, T.DIR_ITEM, nameHash(COLLIDING[0])),
        (leaf, slot) => leaf.bytes[leaf.dataAt(slot) + DirEntryHead.size]++,
      ),
  },
  {
    name: 'modes of no kind on all kinds of file',
    codes: ['item-invalid'],
    harm: all(
      ...['folder/small', 'folder/empty', 'folder/disk', 'link', 'large', 'folder', ''].map((path) =>
        inode(path, { mode: (mode) => mode & 0o7777 }),
      ),
    ),
  },
  { name: 'a symbolic link of no size', codes: ['inode-kind'], harm: inode('link', { size: 0 }), peer: false },
  {
    name: 'a symbolic link without its target, which an earlier commit has',
    codes: ['inode-kind'],
    harm: (h) => commit(h.forest, ({ tree }) => tree.delete(h.key('link', T.EXTENT_DATA))),
  },
  {
    name: 'a device with data',
    codes: ['inode-kind'],
    draw: (sketch) => sketch.extent(sketch.add(TOP, 'odd', 'block'), 0, SECTOR, sketch.data(sectors(1))),
    peer: false,
  },
  {
    name: 'a file without one of its extents',
    codes: ['byte-count', 'extent-unused', 'file-hole'],
    options: HOLES,
    harm: without('large', T.EXTENT_DATA, 2 * SECTOR),
  },
  {
    name: 'a file extent that has become a hole',
    codes: ['byte-count', 'extent-unused'],
    harm: extent(2 * SECTOR, { diskAddress: 0 }),
  },
  {
    name: 'a file extent that has moved past the end',
    codes: ['extent-references'],
    harm: moved(
      FS,
      (h) => h.key('large', T.EXTENT_DATA, 4 * SECTOR),
      ({ offset }) => ({ offset: offset + 2 ** 20 }),
    ),
  },
  {
    name: 'a file extent that has moved onto the next',
    codes: ['extent-references', 'file-extent-overlap'],
    harm: moved(
      FS,
      (h) => h.key('large', T.EXTENT_DATA, 0),
      () => ({ offset: SECTOR }),
    ),
  },
  {
    name: 'checksums that have moved by a sector',
    codes: ['checksum-missing', 'checksum-stray', 'data-lost'],
    peer: false,
    harm: moved(
      CSUM,
      (h) => h.find(CSUM, T.EXTENT_CSUM),
      ({ offset }) => checksumKey(offset + SECTOR),
    ),
  },
  {
    name: 'compressed data without checksums',
    codes: ['checksum-missing'],
    draw: drawPacked({ flags: InodeFlag.NODATASUM | InodeFlag.NODATACOW }, { withChecksums: false }),
  },
  {
    name: 'compressed data with checksums in a file that has none',
    codes: ['checksum-missing'],
    draw: drawPacked({ flags: InodeFlag.NODATASUM }),
  },
  {
    name: 'data that a file with checksums shares with one without',
    codes: ['checksum-stray'],
    draw(sketch) {
      const [image, stored] = [addFile(sketch, 'image', 2, { flags: InodeFlag.NODATASUM }), sketch.data(sectors(1))];
      sketch.extent(addFile(sketch, 'converted', 1), 0, SECTOR, stored);
      sketch.extent(image, 0, SECTOR, stored);
      sketch.extent(image, SECTOR, 2 * SECTOR, sketch.data(sectors(1, 2), { withChecksums: false }));
    },
  },
  {
    name: 'a device count that is too high',
    codes: ['superblock-field'],
    harm: (h) => h.superblock({ deviceCount: 2 }),
  },
  { name: 'an inode cache with data', codes: ['inode-cache'], draw: drawInodeCache, snapshot: true, peer: false },
  {
    name: 'what is left of an inode cache',
    codes: ['inode-cache'],
    draw: drawInodeCache,
    harm: (h) => h.remove(FS, key(ObjectId.FREE_INO, T.INODE_ITEM)),
  },
  { name: 'a leaf that lies in two stripes', codes: ['block-crosses-stripe'], draw: drawAcrossStripes },
  { name: 'data in a block group for metadata', codes: ['item-invalid'], draw: drawDataAmongMetadata, snapshot: true },
  {
    name: 'data from the future in the extent tree',
    codes: ['item-invalid'],
    harm: (h) => h.set(EXTENT, h.find(EXTENT, T.EXTENT_ITEM), ExtentItemHead, { generation: 2 ** 40 }),
  },
  {
    name: 'an impossible level in the extent tree',
    codes: ['item-invalid'],
    harm: moved(
      EXTENT,
      (h) => h.find(EXTENT, T.METADATA_ITEM),
      () => ({ offset: 256 }),
    ),
  },
  {
    name: 'references out of order',
    codes: ['item-invalid'],
    snapshot: true,
    harm: withReversedReferences,
    peer: false,
  },
  {
    name: 'free space that is in use',
    codes: ['free-space'],
    harm: moved(
      FREE_SPACE,
      (h) => h.find(FREE_SPACE, T.FREE_SPACE_EXTENT),
      ({ objectid, offset }) => ({ objectid: objectid - SECTOR, offset: offset + SECTOR }),
    ),
  },
  {
    name: 'a device extent of no chunk',
    codes: ['device-extent'],
    harm(h) {
      const fields = { chunkTree: CHUNK, chunkObjectid: ObjectId.FIRST_CHUNK, chunkOffset: 2 ** 32, length: 2 ** 20 };
      h.insert(DEV, key(1, T.DEV_EXTENT, endOfStripes(h)), DevExtent.encode(fields));
    },
  },
  {
    name: 'a stripe beyond the size of its device',
    codes: ['chunk-misplaced'],
    harm: (h) => resizeDevice(h, endOfStripes(h) - STRIPE_LENGTH),
  },
  {
    name: 'a stripe beyond the end of the image',
    codes: ['device-too-small'],
    harm: (h) => h.volume.members.get(1).device.resize(endOfStripes(h) - STRIPE_LENGTH),
  },
  {
    name: 'an unaligned device that is larger than the file system',
    codes: ['superblock-field'],
    harm: all(
      (h) => resizeDevice(h, h.volume.superblock.totalBytes - 511),
      (h) => h.superblock({ totalBytes: h.volume.superblock.totalBytes - 3585 }),
    ),
  },
];
