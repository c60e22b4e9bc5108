// Each name is stored three times, far apart. Rather than join the three, each adds a hash to a sum in which they cancel.
import { mix, mixWord } from '../../../base/mix.js';
import {
  DirEntryHead,
  entryTypeOfMode,
  InodeExtrefHead,
  InodeItem,
  InodeRefHead,
} from '../../../format/inode-items.js';
import { ItemType, ObjectId } from '../../../format/key.js';
import { nameHashAt } from '../../../format/key-hash.js';
import type { ItemView } from '../../../format/tree-checker/item-view.js';

const TOP_FOLDER = ObjectId.FIRST_FREE;
const INODE = InodeItem.offsets;
const ENTRY = DirEntryHead.offsets;
const [NAME_SEED, INDEX_SEED, LINK_SEED] = [0x3c6ef372, 0x510e527f, 0x1f83d9ab];

/** Odd, so that no count of links times it is zero. */
function linkTerm(inode: number, entryType: number): number {
  return mixWord(mix(LINK_SEED, inode), entryType) | 1;
}

function nameTerm(folder: number, inode: number, hash: number): number {
  return mixWord(mix(mix(NAME_SEED, folder), inode), hash);
}

/**
 * All sums are zero if each entry by hash has its entry by index, that has its reference, and each inode has as many
 * entries of its type as it has links. Which sum a name goes to depends only on the inode that it names.
 */
export class NameSums {
  readonly sums: Int32Array;
  /** How many items went into each sum. */
  readonly counts: Uint32Array;
  private readonly mask: number;

  /** The number of sums is a power of two. */
  constructor(count: number) {
    this.sums = new Int32Array(count);
    this.counts = new Uint32Array(count);
    this.mask = count - 1;
  }

  sumOf(inode: number): number {
    return inode & this.mask;
  }

  addInode(inode: number, item: ItemView): void {
    if (inode === TOP_FOLDER) return;
    this.add(inode, -Math.imul(item.u32(INODE.links), linkTerm(inode, entryTypeOfMode(item.u32(INODE.mode)))) | 0);
  }

  /** For a sound INODE_REF or INODE_EXTREF. Returns the folder of its last name. */
  addRefs(inode: number, item: ItemView): number {
    const isExtended = item.type === ItemType.INODE_EXTREF;
    const headSize = isExtended ? InodeExtrefHead.size : InodeRefHead.size;
    let folder = item.keyOffset;
    for (let at = 0; at < item.size;) {
      const nameAt = at + headSize;
      if (isExtended) folder = item.u64(at);
      const length = item.u16(nameAt - 2);
      const name = nameTerm(folder, inode, nameHashAt(item.bytes, item.at + nameAt, length));
      if (inode !== TOP_FOLDER || folder !== TOP_FOLDER)
        this.add(inode, -mix(name ^ INDEX_SEED, item.u64(nameAt - InodeRefHead.size)) | 0);
      at = nameAt + length;
    }
    return folder;
  }

  /** For a sound DIR_ITEM or DIR_INDEX. Returns the length of its names. */
  addEntries(folder: number, item: ItemView): number {
    const { keyOffset } = item;
    const isIndex = item.type === ItemType.DIR_INDEX;
    let nameBytes = 0;
    for (let at = 0; at < item.size;) {
      const inode = item.u64(at);
      const locationType = item.u8(at + 8);
      const type = item.u8(at + ENTRY.type);
      const length = item.u16(at + ENTRY.nameLength);
      const hash = isIndex ? nameHashAt(item.bytes, item.at + DirEntryHead.size, length) : keyOffset;
      const name = nameTerm(folder, inode, hash);
      let term = mixWord(name, (locationType << 8) | type);
      if (isIndex) term = -term | 0;
      if (isIndex && locationType !== ItemType.ROOT_ITEM)
        term = (term + mix(name ^ INDEX_SEED, keyOffset) + linkTerm(inode, type)) | 0;
      this.add(inode, term);
      nameBytes += length;
      at += DirEntryHead.size + length;
    }
    return nameBytes;
  }

  private add(inode: number, term: number): void {
    this.sums[inode & this.mask] += term;
    this.counts[inode & this.mask]++;
  }
}
