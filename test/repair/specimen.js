// A small file system with two-level trees, a snapshot, quotas, and items of many types.
import { deflateSync } from 'node:zlib';
import { InodeFlag, InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, key, ObjectId, TreeId } from '../../dist/core/format/key.js';
import { DevStats } from '../../dist/core/format/space-items.js';
import { drawVerity } from '../check/field-images.js';
import { edit } from '../support/edits.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';

const [BALANCE_ITEM_SIZE, REPLACE_ITEM_SIZE] = [448, 72];

function draw(sketch) {
  const folder = sketch.add(TOP, 'folder', 'dir', { xattrs: { 'user.note': Buffer.from('kept') } });
  sketch.small(folder, 'small', 'hello');
  sketch.small(TOP, 'link', 'folder', { kind: 'symlink' });
  sketch.add(folder, 'fifo', 'fifo');
  const file = (name, sectors, stored = sectors) =>
    sketch.add(TOP, name, 'file', { size: sectors * SECTOR, byteCount: stored * SECTOR });
  const sparse = file('sparse', 5, 4);
  sketch.extent(sparse, 0, 2 * SECTOR, sketch.data(Buffer.alloc(2 * SECTOR, 1)));
  sketch.extent(sparse, 2 * SECTOR, 3 * SECTOR, {});
  sketch.extent(sparse, 3 * SECTOR, 5 * SECTOR, sketch.data(Buffer.alloc(2 * SECTOR, 2)));
  const packed = sketch.data(deflateSync(Buffer.alloc(3 * SECTOR, 3)));
  sketch.extent(file('packed', 3), 0, 3 * SECTOR, { ...packed, compression: 1, ramBytes: 3 * SECTOR });
  // More references and names than fit into one item.
  const shared = sketch.data(Buffer.alloc(SECTOR, 4));
  for (let clone = 0; clone < 12; clone++) sketch.extent(file(`clone-${clone}`, 1), 0, SECTOR, shared);
  const linked = sketch.small(folder, 'linked', 'many names');
  for (let name = 0; name < 16; name++) sketch.link(folder, String(name).padEnd(250, '-'), linked);
}

/** Gives the path of the image. */
export function makeSpecimen(t) {
  const { image } = sketchImage(t, draw, { size: 64 << 20, metadata: 'single', features: ['quota,^no-holes'] });
  edit(image, (fs) => fs.snapshot('/', '/snapshot'));
  edit(image, (fs) => fs.createSubvolume('/folder/volume'));
  edit(image, (fs) => {
    fs.utimes('/packed', new Date(0), new Date(0));
    fs.writeFile('/folder/volume/file', '');
  });
  return image;
}

function drawRarities(sketch) {
  const { forest } = sketch.transaction;
  drawVerity(sketch);
  const reserved = sketch.add(TOP, 'reserved', 'file', {
    size: 2 * SECTOR,
    byteCount: 2 * SECTOR,
    flags: InodeFlag.PREALLOC,
  });
  sketch.extent(reserved, 0, 2 * SECTOR, {
    ...sketch.data(Buffer.alloc(2 * SECTOR), { withChecksums: false }),
    kind: 'preallocated',
  });
  // Without hole items, and with only a part of an extent in use.
  const sparse = sketch.add(TOP, 'sparse', 'file', { size: 6 * SECTOR, byteCount: 2 * SECTOR });
  const stored = sketch.data(Buffer.concat([1, 2, 3, 4].map((byte) => Buffer.alloc(SECTOR, byte))));
  sketch.extent(sparse, 2 * SECTOR, 4 * SECTOR, { ...stored, offset: SECTOR });
  const raw = sketch.add(TOP, 'raw', 'file', { size: 3 * SECTOR, byteCount: 3 * SECTOR, flags: InodeFlag.NODATASUM });
  sketch.extent(raw, 0, 3 * SECTOR, sketch.data(Buffer.alloc(3 * SECTOR, 5), { withChecksums: false }));
  const deleted = sketch.subvolume.nextInodeNumber();
  sketch.subvolume.putInode(deleted, InodeItem.create({ mode: 0o100600 }));
  sketch.subvolume.tree.put(key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, deleted), Buffer.alloc(0));
  forest.tree(TreeId.ROOT).put(key(ObjectId.BALANCE, ItemType.TEMPORARY_ITEM), Buffer.alloc(BALANCE_ITEM_SIZE));
  forest.tree(TreeId.DEV).put(key(0, ItemType.DEV_REPLACE), Buffer.alloc(REPLACE_ITEM_SIZE));
  forest.tree(TreeId.DEV).put(key(0, ItemType.PERSISTENT_ITEM, 1), DevStats.encode({}));
  // So many free ranges that they become a bitmap.
  const pieces = sketch.add(TOP, 'pieces', 'file', { size: 16 * SECTOR, byteCount: 16 * SECTOR });
  for (let at = 0; at < 16 * SECTOR; at += SECTOR) {
    sketch.transaction.allocator.allocateData(SECTOR, SECTOR);
    sketch.extent(pieces, at, at + SECTOR, sketch.data(Buffer.alloc(SECTOR, 6 + at / SECTOR)));
  }
}

/** A second one with the features and items that the first lacks. */
export function makeRareSpecimen(t) {
  const features = ['block-group-tree,^skinny-metadata'];
  return sketchImage(t, drawRarities, { size: 64 << 20, metadata: 'dup', features }).image;
}
