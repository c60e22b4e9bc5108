// Writes files into an image item by item, so that a test can have what no well-behaved writer makes.
import { join } from 'node:path';
import { FILE_KINDS, InodeItem } from '../../dist/core/format/inode-items.js';
import { ItemType, key, TreeId } from '../../dist/core/format/key.js';
import { putExtent } from '../../dist/core/fs/write/items/edit-extents.js';
import { holeExtent } from '../../dist/core/fs/read/extent-map.js';
import { addEntry, addName, putXattr } from '../../dist/core/fs/write/items/names.js';
import { Subvolume, TOP_FOLDER } from '../../dist/core/fs/read/subvolume.js';
import { formatImage } from '../../dist/core/ops/mkfs/format-image.js';
import { Transaction } from '../../dist/core/transaction/transaction.js';
import { tamper } from './damage.js';
import { scratchFolder } from './images.js';

export const TOP = TOP_FOLDER;
export const SECTOR = 4096;

const TIME = { sec: 1_000_000_000, nsec: 123_456_789 };

class Sketch {
  constructor(transaction) {
    this.transaction = transaction;
    this.subvolume = new Subvolume(transaction.forest, TreeId.FS);
  }

  /** Gives the new inode's number. Names are byte strings; `fields` are those of an inode item. */
  add(parent, name, kind, { permissions = 0o755, xattrs = {}, ...fields } = {}) {
    const inode = this.subvolume.nextInodeNumber();
    const owner = { uid: process.getuid(), gid: process.getgid() };
    const mode = FILE_KINDS[kind].mode | permissions;
    this.subvolume.putInode(inode, InodeItem.create({ mode, ...owner, atime: TIME, mtime: TIME, ...fields }));
    this.link(parent, name, inode);
    for (const [attribute, value] of Object.entries(xattrs)) putXattr(this.subvolume, inode, attribute, value);
    return inode;
  }

  link(parent, name, inode) {
    addName(this.subvolume, inode, { parent, name, index: this.subvolume.nextIndex(parent) });
    this.subvolume.updateInode(inode, (item) => item.links++);
  }

  /** The folder's side of a name alone. */
  danglingEntry(parent, name, inode, kind) {
    const ref = { parent, name, index: this.subvolume.nextIndex(parent) };
    addEntry(this.subvolume, ref, key(inode, ItemType.INODE_ITEM), FILE_KINDS[kind].entryType);
  }

  /** A file or symlink with an inline extent. */
  small(parent, name, text, { kind = 'file', ...fields } = {}) {
    const inline = Buffer.from(text, 'latin1');
    const inode = this.add(parent, name, kind, { size: inline.length, byteCount: inline.length, ...fields });
    this.extent(inode, 0, inline.length, { kind: 'inline', inline });
    return inode;
  }

  /** Stores bytes, padded to whole sectors. Gives the fields of an extent that points at them. */
  data(bytes, options) {
    const padded = Buffer.concat([bytes], Math.ceil(bytes.length / SECTOR) * SECTOR);
    const { start } = this.transaction.writeData(padded, options);
    return { kind: 'regular', diskAddress: start, diskLength: padded.length, ramBytes: padded.length };
  }

  extent(inode, start, end, fields) {
    putExtent(this.subvolume, inode, { ...holeExtent(start, end, 'hole', 1), ...fields });
  }
}

/** Makes a file system, lets `draw` fill it, and commits. Gives its paths, and what `draw` returned as `drawn`. */
export function sketchImage(t, draw, { devices = 1, ...options } = {}) {
  const folder = scratchFolder(t);
  const paths = Array.from({ length: devices }, (_, index) => join(folder, `${index + 1}.img`));
  formatImage({ paths }, { size: 256 << 20, nodeSize: SECTOR, ...options });
  const drawn = tamper(paths, (forest) => {
    const transaction = new Transaction(forest);
    const result = draw(new Sketch(transaction));
    transaction.commit();
    return result;
  });
  return { folder, paths, image: paths[0], out: join(folder, 'out'), drawn };
}
