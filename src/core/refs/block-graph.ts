import { mix } from '../base/mix.js';
import { NumberList } from '../base/number-list.js';
import { type Logical, u64, type U64 } from '../base/numbers.js';
import { isFileTreeId, type Key } from '../format/key.js';
import type { BlockPointer } from '../format/tree-block.js';

/** A block's number in a BlockGraph. */
export type BlockId = number;

export const BlockMark = {
  /** It cannot be read, so its owner and its pointers are unknown. */
  LOST: 1,
  /** Its header says that a balance made it. */
  RELOCATED: 2,
  /** What the extent tree says of it. */
  STORED_FULL_BACKREF: 4,
} as const;

const NONE = -1;

/** Ids near 2^64 as small negative numbers, which a Float64Array holds exactly. */
export function packId(id: U64): number {
  return typeof id === 'number' ? id : Number(BigInt.asIntN(64, id));
}

/** Also for file offsets, which are exact at any size because they are multiples of a sector. */
export function unpackId(packed: number): U64 {
  return packed >= 0 && packed <= Number.MAX_SAFE_INTEGER ? packed : u64(BigInt(packed));
}

/** Pointers that disagree about a block lead to two entries, of which at most one can be read. */
function identityOf(treeId: U64, { generation = 0 }: BlockPointer, first: Key | undefined): number {
  const hash = mix(mix(1, generation), isFileTreeId(treeId) ? 0 : packId(treeId));
  return first ? mix(mix(mix(hash, packId(first.objectid)), first.type), packId(first.offset)) : hash;
}

/** The tree blocks of a file system and the pointers between them, in about 100 bytes a block. */
export class BlockGraph {
  private readonly addresses = new NumberList();
  private readonly identities = new NumberList();
  private readonly generations = new NumberList();
  private readonly owners = new NumberList();
  /** The level, and above its three bits the marks. */
  private readonly traits = new NumberList();
  /** An edge is one pointer. Those of one node are consecutive, and those to one block form a chain. */
  private readonly lastEdgeTo = new NumberList();
  private readonly edgeParents = new NumberList();
  private readonly edgeChildren = new NumberList();
  private readonly earlierEdges = new NumberList();
  /** Open addressing by address. An entry is a block's id plus one. */
  private slots = new Int32Array(256);

  get count(): number {
    return this.addresses.length;
  }

  /** The block that a pointer means. It is new if its id is what `count` was before. */
  enter(treeId: U64, pointer: BlockPointer, firstKey = pointer.firstKey): BlockId {
    const identity = identityOf(treeId, pointer, firstKey);
    const { address, generation = 0, level = 0 } = pointer;
    let slot = this.firstSlot(address);
    for (; this.slots[slot] !== 0; slot = (slot + 1) & (this.slots.length - 1)) {
      const known = this.slots[slot] - 1;
      const isSame = this.address(known) === address && this.level(known) === (level & 7);
      if (isSame && this.identities.values[known] === identity) return known;
    }
    this.addresses.push(address);
    this.identities.push(identity);
    this.generations.push(generation);
    this.owners.push(packId(treeId));
    this.traits.push(level & 7);
    this.lastEdgeTo.push(NONE);
    this.slots[slot] = this.count;
    if (this.count * 2 > this.slots.length) this.rehash();
    return this.count - 1;
  }

  /** Returns the edge's number. */
  link(parent: BlockId, child: BlockId): number {
    this.edgeParents.push(parent);
    this.edgeChildren.push(child);
    this.earlierEdges.push(this.lastEdgeTo.values[child]);
    return (this.lastEdgeTo.values[child] = this.edgeParents.length - 1);
  }

  childOfEdge(edge: number): BlockId {
    return this.edgeChildren.values[edge];
  }

  parents(block: BlockId): BlockId[] {
    const parents: BlockId[] = [];
    for (let edge = this.lastEdgeTo.values[block]; edge !== NONE; edge = this.earlierEdges.values[edge])
      parents.push(this.edgeParents.values[edge]);
    return parents;
  }

  /** Whether every node that has either block has both, the one right after the other. */
  alwaysFollows(first: BlockId, second: BlockId): boolean {
    const [earlier, parents] = [this.earlierEdges.values, this.edgeParents.values];
    let [before, after] = [this.lastEdgeTo.values[first], this.lastEdgeTo.values[second]];
    for (; before !== NONE && after !== NONE; before = earlier[before], after = earlier[after]) {
      if (after !== before + 1 || parents[after] !== parents[before]) return false;
    }
    return before === after;
  }

  address(block: BlockId): Logical {
    return this.addresses.values[block];
  }

  generation(block: BlockId): number {
    return this.generations.values[block];
  }

  level(block: BlockId): number {
    return this.traits.values[block] & 7;
  }

  /** As its header says, once that is read. */
  owner(block: BlockId): U64 {
    return unpackId(this.owners.values[block]);
  }

  setOwner(block: BlockId, owner: U64): void {
    this.owners.values[block] = packId(owner);
  }

  mark(block: BlockId, marks: number): void {
    this.traits.values[block] |= marks << 3;
  }

  markAddress(address: Logical, marks: number): void {
    for (let slot = this.firstSlot(address); this.slots[slot] !== 0; slot = (slot + 1) & (this.slots.length - 1))
      if (this.address(this.slots[slot] - 1) === address) this.mark(this.slots[slot] - 1, marks);
  }

  has(block: BlockId, mark: number): boolean {
    return ((this.traits.values[block] >> 3) & mark) !== 0;
  }

  private firstSlot(address: Logical): number {
    return mix(0, address) & (this.slots.length - 1);
  }

  private rehash(): void {
    this.slots = new Int32Array(this.slots.length * 2);
    for (let block = 0; block < this.count; block++) {
      let slot = this.firstSlot(this.address(block));
      while (this.slots[slot] !== 0) slot = (slot + 1) & (this.slots.length - 1);
      this.slots[slot] = block + 1;
    }
  }
}
