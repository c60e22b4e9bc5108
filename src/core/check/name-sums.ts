// Each name is stored three times, far apart. Rather than join the three, each adds a hash to a sum in which they cancel.
import { mix } from '../base/mix.js';
import { readNumber, readU16, readU32 } from '../base/numbers.js';
import { DirEntryHead, entryTypeOfMode, InodeExtrefHead, InodeItem, InodeRefHead } from '../format/inode-items.js';
import { ItemType, ObjectId } from '../format/key.js';
import { nameHashAt } from '../format/name-hash.js';

const TOP_FOLDER = ObjectId.FIRST_FREE;
const ENTRY = DirEntryHead.offsets;
const [NAME_SEED, INDEX_SEED, LINK_SEED] = [0x3c6ef372, 0x510e527f, 0x1f83d9ab];

/** Odd, so that no count of links times it is zero. */
function linkTerm(inode: number, entryType: number): number {
  return mix(mix(LINK_SEED, inode), entryType) | 1;
}

function nameTerm(folder: number, inode: number, hash: number): number {
  return mix(mix(mix(NAME_SEED, folder), inode), hash);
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

  addInode(inode: number, bytes: Buffer, at: number): void {
    if (inode === TOP_FOLDER) return;
    const term = linkTerm(inode, entryTypeOfMode(readU32(bytes, at + InodeItem.offsets.mode)));
    this.add(inode, -Math.imul(readU32(bytes, at + InodeItem.offsets.links), term));
  }

  /** For a sound INODE_REF or INODE_EXTREF. Returns the folder of its last name. */
  addRefs(inode: number, bytes: Buffer, keyAt: number, at: number, size: number): number {
    const isExtended = bytes[keyAt + 8] === ItemType.INODE_EXTREF;
    const headSize = isExtended ? InodeExtrefHead.size : InodeRefHead.size;
    let folder = 0;
    for (const end = at + size; at < end;) {
      folder = readNumber(bytes, isExtended ? at : keyAt + 9);
      const index = readNumber(bytes, at + headSize - InodeRefHead.size);
      const length = readU16(bytes, at + headSize - 2);
      const name = nameTerm(folder, inode, nameHashAt(bytes, at + headSize, length));
      if (inode !== TOP_FOLDER || folder !== TOP_FOLDER) this.add(inode, -mix(name ^ INDEX_SEED, index));
      at += headSize + length;
    }
    return folder;
  }

  /** For a sound DIR_ITEM or DIR_INDEX. Returns the length of its names. */
  addEntries(folder: number, bytes: Buffer, keyAt: number, at: number, size: number): number {
    const isIndex = bytes[keyAt + 8] === ItemType.DIR_INDEX;
    const keyOffset = readNumber(bytes, keyAt + 9);
    let nameBytes = 0;
    for (const end = at + size; at < end;) {
      const [inode, locationType, type] = [readNumber(bytes, at), bytes[at + 8], bytes[at + ENTRY.type]];
      const length = readU16(bytes, at + ENTRY.nameLength);
      const name = nameTerm(folder, inode, isIndex ? nameHashAt(bytes, at + DirEntryHead.size, length) : keyOffset);
      const entry = mix(name, (locationType << 8) | type);
      if (!isIndex) this.add(inode, entry);
      else if (locationType === ItemType.ROOT_ITEM) this.add(inode, -entry);
      else this.add(inode, (mix(name ^ INDEX_SEED, keyOffset) + linkTerm(inode, type) - entry) | 0);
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
