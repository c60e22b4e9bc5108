// The items that hold names, in key order: references from inodes, entries of folders, and extended attributes.
import { endianness } from 'node:os';
import { type ByteString, display } from '../../../base/byte-string.js';
import { unixError } from '../../../base/errors.js';
import { extendedRefHash, nameHash } from '../../../format/key-hash.js';
import {
  type DirEntry,
  DirEntryHead,
  encodeDirEntries,
  encodeInodeRefs,
  FIRST_DIR_INDEX,
  type InodeRef,
  InodeRefHead,
} from '../../../format/inode-items.js';
import { ItemType, key, type Key } from '../../../format/key.js';
import { maxItemSize } from '../../../format/tree-block.js';
import { type ItemSink, ONLY_COUNTED } from './item-sink.js';

/** For short names, quicker than a call into Buffer. */
function writeName(bytes: Buffer, at: number, name: ByteString): void {
  for (let index = 0; index < name.length; index++) bytes[at + index] = name.charCodeAt(index);
}

/** Which half of a 64-bit number comes first in memory. */
const [LOW, HIGH] = endianness() === 'LE' ? [0, 1] : [1, 0];

/** Calls `emit` for each hash in ascending order, with the indexes of the values that have it. */
function inHashOrder<T>(
  values: readonly T[],
  hashOf: (value: T) => number,
  emit: (hash: number, indexes: number[]) => void,
): void {
  // As one number, hash and index sort natively.
  const halves = new Uint32Array(2 * values.length);
  values.forEach((value, index) => {
    halves[2 * index + HIGH] = hashOf(value);
    halves[2 * index + LOW] = index;
  });
  if (values.length > 1) new BigUint64Array(halves.buffer).sort();
  for (let at = 0; at < halves.length;) {
    const hash = halves[at + HIGH];
    const indexes = [halves[at + LOW]];
    for (at += 2; at < halves.length && halves[at + HIGH] === hash; at += 2) indexes.push(halves[at + LOW]);
    emit(hash, indexes);
  }
}

export class NameItems {
  private readonly largestItem: number;

  constructor(
    private readonly sink: ItemSink,
    private readonly generation: number,
    private readonly hasExtendedRefs: boolean,
  ) {
    this.largestItem = maxItemSize(sink.bytes.length);
  }

  /** For an inode with one name. */
  addRef(inode: number, { parent, index, name }: InodeRef): void {
    const at = this.sink.reserve(key(inode, ItemType.INODE_REF, parent), InodeRefHead.size + name.length);
    if (at === ONLY_COUNTED) return;
    InodeRefHead.write(this.sink.bytes, at, { index, nameLength: name.length });
    writeName(this.sink.bytes, at + InodeRefHead.size, name);
  }

  /** The names are sorted by folder. Those that the item for their folder has no room for get extended items. */
  addRefs(inode: number, refs: readonly InodeRef[]): void {
    const extended: InodeRef[] = [];
    for (let next = 0; next < refs.length;) {
      const { parent } = refs[next];
      const fitting: InodeRef[] = [];
      for (let size = 0; refs[next]?.parent === parent; next++) {
        size += InodeRefHead.size + refs[next].name.length;
        (size <= this.largestItem ? fitting : extended).push(refs[next]);
      }
      this.sink.add(key(inode, ItemType.INODE_REF, parent), encodeInodeRefs(ItemType.INODE_REF, fitting));
    }
    if (extended.length === 0) return;
    if (!this.hasExtendedRefs) throw unixError('EMLINK', display(extended[0].name), 'Leave the feature extref on.');
    const hashOf = ({ parent, name }: InodeRef): number => extendedRefHash(parent, name);
    inHashOrder(extended, hashOf, (hash, indexes) => {
      const group = indexes.map((index) => extended[index]);
      this.addShared(key(inode, ItemType.INODE_EXTREF, hash), encodeInodeRefs(ItemType.INODE_EXTREF, group), group[0]);
    });
  }

  addXattrs(inode: number, xattrs: readonly DirEntry[]): void {
    const hashOf = ({ name }: DirEntry): number => nameHash(name);
    inHashOrder(xattrs, hashOf, (hash, indexes) => {
      const group = indexes.map((index) => ({ ...xattrs[index], transid: this.generation }));
      this.addShared(key(inode, ItemType.XATTR_ITEM, hash), encodeDirEntries(group), group[0]);
    });
  }

  /** `entryAt` gives each of a folder's entries by its position. */
  addEntries(folder: number, names: readonly ByteString[], entryAt: (position: number) => DirEntry): void {
    const addEntry = (itemKey: Key, position: number): void => {
      const at = this.sink.reserve(itemKey, DirEntryHead.size + names[position].length);
      if (at !== ONLY_COUNTED) this.writeEntry(at, entryAt(position));
    };
    inHashOrder(names, nameHash, (hash, positions) => {
      const itemKey = key(folder, ItemType.DIR_ITEM, hash);
      if (positions.length === 1) addEntry(itemKey, positions[0]);
      else this.addShared(itemKey, encodeDirEntries(positions.map(entryAt)), entryAt(positions[0]));
    });
    for (let position = 0; position < names.length; position++)
      addEntry(key(folder, ItemType.DIR_INDEX, FIRST_DIR_INDEX + position), position);
  }

  private writeEntry(at: number, { location, transid, type, name }: DirEntry): void {
    DirEntryHead.write(this.sink.bytes, at, { location, transid, type, nameLength: name.length, valueLength: 0 });
    writeName(this.sink.bytes, at + DirEntryHead.size, name);
  }

  private addShared(itemKey: Key, data: Buffer, first: { name: ByteString }): void {
    if (data.length > this.largestItem) throw unixError('EOVERFLOW', display(first.name), 'Rename some of them.');
    this.sink.add(itemKey, data);
  }
}
