import type { ByteString } from '../../base/byte-string.js';
import { DamageError } from '../../base/errors.js';
import { MAX_U64, safeNumber } from '../../base/numbers.js';
import {
  decodeDirEntries,
  decodeInodeRefs,
  type DirEntry,
  InodeItem,
  type InodeRef,
  type Xattr,
} from '../../format/inode-items.js';
import { nameHash } from '../../format/key-hash.js';
import { ItemType, key, treeName } from '../../format/key.js';
import type { Tree } from '../../tree/tree.js';
import type { Volume } from '../../volume/volume.js';

export interface IndexedEntry extends DirEntry {
  readonly index: number;
}

const NO_VALUE = Buffer.alloc(0);

/** The inodes of one tree by number: a subvolume, or its log. */
export class InodeTree {
  readonly volume: Volume;

  constructor(readonly tree: Tree) {
    this.volume = tree.blocks.volume;
  }

  findInode(inode: number): InodeItem | undefined {
    const data = this.tree.get(key(inode, ItemType.INODE_ITEM));
    return data && InodeItem.decode(data);
  }

  inode(inode: number): InodeItem {
    const item = this.findInode(inode);
    if (!item) throw new DamageError(`the ${treeName(this.tree.id)} lacks inode ${inode}`);
    return item;
  }

  putInode(inode: number, item: InodeItem): void {
    this.tree.put(key(inode, ItemType.INODE_ITEM), InodeItem.encode(item));
  }

  updateInode(inode: number, change: (item: InodeItem) => void): void {
    const item = this.inode(inode);
    change(item);
    this.putInode(inode, item);
  }

  /** By the hash of the name. */
  findEntry(folder: number, name: ByteString): DirEntry | undefined {
    return this.findHashed(folder, ItemType.DIR_ITEM, name);
  }

  entryAt(folder: number, index: number): IndexedEntry | undefined {
    const data = this.tree.get(key(folder, ItemType.DIR_INDEX, index));
    const [entry] = data ? decodeDirEntries(data) : [];
    return entry && { ...entry, index };
  }

  /** In the order in which they were made. */
  *entries(folder: number, onDamage?: (error: DamageError) => void): Generator<IndexedEntry> {
    for (const item of this.tree.itemsOfType(folder, ItemType.DIR_INDEX, onDamage)) {
      for (const entry of decodeDirEntries(item.data)) yield { ...entry, index: safeNumber(item.key.offset) };
    }
  }

  /** All names of an inode. A subvolume's top folder has one, `..`, in itself. */
  *refs(inode: number): Generator<InodeRef> {
    for (const item of this.tree.items(key(inode, ItemType.INODE_REF), key(inode, ItemType.INODE_EXTREF, MAX_U64))) {
      yield* decodeInodeRefs(item.key, item.data);
    }
  }

  findXattr(inode: number, name: ByteString): Buffer | undefined {
    const entry = this.findHashed(inode, ItemType.XATTR_ITEM, name);
    return entry && (entry.value ?? NO_VALUE);
  }

  xattrs(inode: number): Xattr[] {
    const entries = [...this.tree.itemsOfType(inode, ItemType.XATTR_ITEM)].flatMap(({ data }) =>
      decodeDirEntries(data),
    );
    return entries.map(({ name, value = NO_VALUE }) => ({ name, value }));
  }

  private findHashed(inode: number, type: number, name: ByteString): DirEntry | undefined {
    const data = this.tree.get(key(inode, type, nameHash(name)));
    return data && decodeDirEntries(data).find((entry) => entry.name === name);
  }
}
