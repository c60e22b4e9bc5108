// The images of field-cases.js, with files that no writer of today makes.
import { deflateSync } from 'node:zlib';
import { GroupFlag, STRIPE_LENGTH } from '../../dist/core/format/chunk-items.js';
import { CompatRo } from '../../dist/core/format/features.js';
import { FileExtentItem } from '../../dist/core/format/file-extent-item.js';
import { InodeFlag, InodeItem, VerityDescriptor } from '../../dist/core/format/inode-items.js';
import { ItemType as T, key, ObjectId } from '../../dist/core/format/key.js';
import { SpaceCacheHeader } from '../../dist/core/format/space-items.js';
import { filesOf } from '../repair/oracle.js';
import { tamper } from '../support/damage.js';
import { edit } from '../support/edits.js';
import { SECTOR, sketchImage, TOP } from '../support/sketch.js';
import { Harm } from './harm.js';

const NODE = 16384;
export const COLLIDING = ['1bqopx9ak', '1gqyrwr7z'];

export const sectors = (count, first = 1) =>
  Buffer.concat(Array.from({ length: count }, (_, index) => Buffer.alloc(SECTOR, first + index)));

export function addFile(sketch, name, count, fields) {
  return sketch.add(TOP, name, 'file', { size: count * SECTOR, byteCount: count * SECTOR, ...fields });
}

function drawFiles(sketch) {
  const folder = sketch.add(TOP, 'folder', 'dir');
  sketch.small(folder, 'small', 'hello');
  sketch.add(folder, 'empty', 'dir');
  sketch.add(folder, 'disk', 'block', { device: 0x801 });
  sketch.small(TOP, 'link', 'folder', { kind: 'symlink' });
  for (const name of COLLIDING) sketch.small(TOP, name, name);
  const large = addFile(sketch, 'large', 6);
  for (const start of [0, 2, 4])
    sketch.extent(large, start * SECTOR, (start + 2) * SECTOR, sketch.data(sectors(2, start + 1)));
}

export const drawPacked = (fields, options) => (sketch) => {
  const stored = sketch.data(deflateSync(sectors(3)), options);
  const packed = addFile(sketch, 'packed', 3, fields);
  sketch.extent(packed, 0, 3 * SECTOR, { ...stored, compression: 1, ramBytes: 3 * SECTOR });
};

export const drawAfterInline = (kind) => (sketch) => {
  const file = sketch.small(TOP, 'mixed', 'inline', { size: 2 * SECTOR, byteCount: SECTOR + 6 });
  sketch.extent(file, SECTOR, 2 * SECTOR, { ...sketch.data(sectors(1), { withChecksums: kind === 'regular' }), kind });
};

export function drawVerity(sketch) {
  const { tree } = sketch.subvolume;
  const file = sketch.small(TOP, 'sealed', 'sealed', { roFlags: 1 });
  tree.put(key(file, T.VERITY_DESC_ITEM, 0), VerityDescriptor.encode({ size: 256 }));
  tree.put(key(file, T.VERITY_DESC_ITEM, 1), Buffer.alloc(256, 1));
  tree.put(key(file, T.VERITY_MERKLE_ITEM, 0), Buffer.alloc(1024, 2));
  sketch.transaction.superblock.compatRo |= CompatRo.VERITY;
}

export function drawInodeCache(sketch) {
  const { tree } = sketch.subvolume;
  const location = key(ObjectId.FREE_INO, T.INODE_ITEM);
  tree.put(location, InodeItem.encode({ mode: 0o100600, links: 1, size: SECTOR, byteCount: SECTOR }));
  const extent = FileExtentItem.encode({ ...sketch.data(sectors(1)), type: 1, length: SECTOR, generation: 1 });
  tree.put(key(ObjectId.FREE_INO, T.EXTENT_DATA), extent);
  tree.put(key(ObjectId.FREE_SPACE, 0), SpaceCacheHeader.encode({ location }));
}

/** Takes a range out of the metadata's space, as no allocator of today would. */
const takeMetadata = ({ allocator }, length, alignment) =>
  allocator.allocate(GroupFlag.METADATA, length, length, alignment);

export function drawAcrossStripes({ transaction }) {
  const { allocator } = transaction;
  const { start } = takeMetadata(transaction, 2 * STRIPE_LENGTH, STRIPE_LENGTH);
  allocator.allocateBlock = () => (delete allocator.allocateBlock, start + STRIPE_LENGTH - SECTOR);
}

export function drawDataAmongMetadata(sketch) {
  const { allocator } = sketch.transaction;
  allocator.allocateData = (length) => takeMetadata(sketch.transaction, length, SECTOR);
  const stored = sketch.data(sectors(4));
  sketch.extent(addFile(sketch, 'converted', 4), 0, 4 * SECTOR, stored);
  sketch.extent(addFile(sketch, 'part', 1), 0, SECTOR, { ...stored, offset: 2 * SECTOR });
  const raw = addFile(sketch, 'raw', 4, { flags: InodeFlag.NODATASUM });
  sketch.extent(raw, 0, 4 * SECTOR, sketch.data(sectors(4, 9), { withChecksums: false }));
}

/** Gives the `paths` of the image as it is after the harm, and the `files` that it had before. */
export function makeCase(t, { draw, options, snapshot, later, harm }) {
  const drawAll = (sketch) => {
    drawFiles(sketch);
    draw?.(sketch);
    // Enough for several leaves, so that a snapshot shares some.
    for (let file = 0; snapshot && file < 120; file++) sketch.small(TOP, `filler-${file}`, String(file));
  };
  const { paths } = sketchImage(t, drawAll, { size: 64 << 20, nodeSize: NODE, ...options });
  if (snapshot) edit(paths[0], (fs) => fs.snapshot('/', '/snapshot'));
  if (later) edit(paths[0], later);
  return tamper(paths, (forest) => {
    const files = filesOf(forest);
    harm?.(new Harm(forest.volume));
    return { paths, files };
  });
}
