// Images that chance would not make: cycles, and small things that unfold into vast ones.
import { deflateSync } from 'node:zlib';
import { KIB, MIB } from '../../dist/core/base/numbers.js';
import { CODECS } from '../../dist/core/format/codecs/compression.js';
import { FILE_KINDS } from '../../dist/core/format/inode-items.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { BlockHeader, DraftBlock } from '../../dist/core/format/tree-block.js';
import { addEntry, addName, removeName } from '../../dist/core/fs/write/items/names.js';
import { rewrite, tamper } from '../support/damage.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

/** The folders that the jobs work on. */
function sketch(t, draw) {
  const options = { size: 64 * MIB, metadata: 'single' };
  return sketchImage(
    t,
    (pen) => {
      const folders = { top: TOP };
      let parent = TOP;
      for (const name of ['home', 'a', 'b', 'c']) parent = folders[name] = pen.add(parent, name, 'dir');
      return draw(pen, folders);
    },
    options,
  );
}

const drawn = (draw) => (t) => sketch(t, draw).paths;

function compressed(pen, folder, name, compression, stored, ramBytes) {
  const inode = pen.add(folder, name, 'file', { size: ramBytes });
  pen.extent(inode, 0, ramBytes, { ...pen.data(stored), compression, ramBytes });
}

/**
 * Replaces the top-level tree by eight levels of blocks. Block `index` of a level starts with key `index`, and points at
 * the blocks `childrenOf(level, index)` of the next. Every pointer agrees with its block.
 */
function lattice(childrenOf) {
  return (t) => {
    const { paths } = sketch(t, () => {});
    tamper(paths, (forest) => {
      const { root } = forest.tree(TreeId.FS);
      const listing = forest.tree(TreeId.ROOT).root;
      const chunk = forest.volume.chunks.at(root.address);
      const folder = root.objectid(root.count - 1);
      const keyOf = (index) => (index === 0 ? root.key(0) : key(folder, ItemType.DIR_INDEX, index));
      const addresses = new Map();
      const build = (level, index) => {
        const name = `${level} ${index}`;
        if (addresses.has(name)) return addresses.get(name);
        const address = chunk.start + chunk.length - (addresses.size + 1) * SECTOR;
        addresses.set(name, address);
        const block = level + index === 0 ? DraftBlock.copyOf(root) : DraftBlock.empty(SECTOR, level);
        root.bytes.copy(block.bytes, 0, 0, BlockHeader.offsets.count);
        block.setAddress(address);
        if (level === 0 && index > 0) block.insertItem(0, keyOf(index), 0);
        for (const below of level > 0 ? childrenOf(level, index) : [])
          block.insertChild(block.count, keyOf(below), {
            address: build(level - 1, below),
            generation: root.generation,
          });
        rewrite(forest, block, block.bytes);
        return address;
      };
      const { key: rootKey, item } = forest.findRoot(TreeId.FS);
      forest.putRoot({ key: rootKey, item: { ...item, address: build(7, 0), level: 7 } });
      const changed = forest.tree(TreeId.ROOT).root;
      changed.setAddress(listing.address);
      rewrite(forest, listing, changed.bytes);
    });
    return paths;
  };
}

function range(start, end) {
  return Array.from({ length: end - start }, (_, index) => start + index);
}

/** Each second level has one entry, so that no block overlaps its sibling: only its cousins. */
function cousinsOf(level, index) {
  const first = 1 + (60 * (7 - level)) / 2;
  return level % 2 === 0 || index >= first ? [index] : [index, ...range(first, first + 60)];
}

function nodeThatPointsAtItself(t) {
  const { paths } = sketch(t, (pen, { c }) => Array.from({ length: 40 }, (_, name) => pen.small(c, `${name}`, 'text')));
  tamper(paths, (forest) => {
    const { root } = forest.tree(TreeId.FS);
    const node = DraftBlock.copyOf(root);
    node.setAddress(root.address);
    node.setChildPointer(0, root.address, root.generation);
    rewrite(forest, root, node.bytes);
  });
  return paths;
}

/** Each makes an image in a scratch folder of the test, and gives its paths. */
export const TRAPS = {
  'a node that points at itself': nodeThatPointsAtItself,
  'siblings that share their children': lattice((_, index) => range(index, 30)),
  'cousins that share their children': lattice(cousinsOf),
  'a folder inside itself': drawn((pen, { a, c }) => pen.danglingEntry(c, 'again', a, 'dir')),
  "a folder that is its own ancestor's parent": drawn((pen, { home, a, c }) => {
    removeName(pen.subvolume, a, home, 'a');
    pen.danglingEntry(home, 'a', a, 'dir');
    addName(pen.subvolume, a, { parent: c, name: 'again', index: 2 });
    const bad = pen.add(c, 'bad', 'file', { size: SECTOR });
    pen.extent(bad, 0, SECTOR, pen.data(Buffer.alloc(SECTOR, 1), { withChecksums: false }));
  }),
  'a subvolume inside itself': drawn((pen, { c }) => {
    const location = key(TreeId.FS, ItemType.ROOT_ITEM, 2n ** 64n - 1n);
    addEntry(pen.subvolume, { parent: c, name: 'top', index: 2 }, location, FILE_KINDS.dir.entryType);
  }),
  'folders that double at each level': drawn((pen, { c }) => {
    for (let level = 0, parent = c; level < 50; level++) {
      const child = pen.add(parent, 'left', 'dir');
      pen.link(parent, 'right', child);
      parent = child;
    }
  }),
  'folders that are very deep': drawn((pen, { c }) => {
    for (let level = 0, parent = c; level < 5000; level++) parent = pen.add(parent, 'd', 'dir');
  }),
  'symlinks in a ring': drawn((pen, { top, a }) => {
    pen.small(top, 'link', 'home/a/4', { kind: 'symlink' });
    pen.small(a, '4', '/link', { kind: 'symlink' });
  }),
  'sizes that lie': drawn((pen, { top, a }) => {
    const size = 2 ** 52;
    pen.small(top, 'link', 'short', { kind: 'symlink', size });
    const inode = pen.add(a, '4', 'file', { size });
    pen.extent(inode, 0, size, { ...pen.data(Buffer.alloc(SECTOR, 1)), diskLength: size, ramBytes: size });
  }),
  'data that inflates past its extent': drawn((pen, { top, a }) => {
    const [, lzo, zstd] = CODECS;
    const zeros = Buffer.alloc(32 * MIB);
    compressed(pen, top, 'zlib', 1, deflateSync(zeros), 8 * KIB);
    compressed(pen, a, 'lzo', lzo.type, lzo.compress(zeros.subarray(0, MIB), 0, SECTOR), 8 * KIB);
    compressed(pen, a, 'zstd', zstd.type, zstd.compress(zeros, 1), 8 * KIB);
    compressed(pen, a, '4', zstd.type, zstd.compress(zeros, 1), 2 ** 40);
  }),
};
