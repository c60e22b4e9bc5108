import { DamageError } from '../base/errors.js';
import { MAX_U64, type U64 } from '../base/numbers.js';
import { DevItem } from '../format/chunk-items.js';
import { ItemType, key, type Key, ObjectId, TreeId, treeName } from '../format/key.js';
import { decodeRootItem, RootItem } from '../format/root-items.js';
import type { Superblock } from '../format/superblock.js';
import { type BlockPointer, DraftBlock, type TreeBlock } from '../format/tree-block.js';
import type { Volume } from '../volume/volume.js';
import { BlockReader } from './block-reader.js';
import { Tree, type Watcher } from './tree.js';

/** A root item with its key, whose offset is, for a snapshot, the generation in which it was taken. */
export interface Root {
  readonly key: Key;
  readonly item: RootItem;
}

export function rootPointer({ address, generation, level }: RootItem): BlockPointer {
  return { address, generation, level };
}

export function rootTreePointer({ root, generation, rootLevel }: Superblock): BlockPointer {
  return { address: root, generation, level: rootLevel };
}

export function chunkTreePointer({ chunkRoot, chunkRootGeneration, chunkRootLevel }: Superblock): BlockPointer {
  return { address: chunkRoot, generation: chunkRootGeneration, level: chunkRootLevel };
}

/** The trees of a file system as of its superblock, with all the changes made to them since. */
export class Forest {
  private readonly trees = new Map<U64, Tree>();
  private leastGeneration = 0;
  private watcher: Watcher | undefined;

  constructor(
    readonly volume: Volume,
    readonly blocks = new BlockReader(volume),
  ) {}

  /** That of the commit that will hold the changes. */
  get generation(): number {
    return Math.max(this.volume.superblock.generation + 1, this.leastGeneration);
  }

  skipGenerationsTo(generation: number): void {
    this.leastGeneration = generation;
  }

  /** The same trees without the changes. */
  lastCommit(): Forest {
    return new Forest(this.volume, this.blocks);
  }

  findTree(id: U64): Tree | undefined {
    const known = this.trees.get(id);
    if (known) return known;
    const pointer = this.pointerTo(id);
    return pointer && this.plant(new Tree(id, this.blocks, pointer));
  }

  tree(id: U64): Tree {
    const tree = this.findTree(id);
    if (!tree) throw new DamageError(`the root tree has no entry for the ${treeName(id)}`);
    return tree;
  }

  changedTrees(): Tree[] {
    return [...this.trees.values()].filter((tree) => tree.isChanged);
  }

  /**
   * Starts a tree, empty or with a copy of `source` as its root. Whatever tree had the id is forgotten, and its blocks
   * are not freed. All but the root and chunk trees need a root item too; the commit fills in where the root is.
   */
  createTree(id: U64, source?: TreeBlock): Tree {
    return this.plant(source ? new Tree(id, this.blocks, DraftBlock.copyOf(source)) : Tree.empty(id, this.blocks));
  }

  /** Replaces the one watcher of all trees. */
  watch(watcher: Watcher | undefined): void {
    this.watcher = watcher;
    for (const tree of this.trees.values()) tree.watcher = watcher;
  }

  forgetTree(id: U64): void {
    this.trees.delete(id);
  }

  /** With all their changes. */
  forgetTrees(): void {
    this.trees.clear();
  }

  findRoot(id: U64): Root | undefined {
    const found = this.findTree(TreeId.ROOT);
    const last = found?.last(key(id, ItemType.ROOT_ITEM), key(id, ItemType.ROOT_ITEM, MAX_U64));
    return last && { key: last.key, item: decodeRootItem(last.data) };
  }

  putRoot(root: Root): void {
    this.tree(TreeId.ROOT).put(root.key, RootItem.encode(root.item));
  }

  /** Every root item. Relocation trees share one id, and deleted subvolumes have no references. */
  *roots(): Generator<Root> {
    for (const item of this.tree(TreeId.ROOT).items()) {
      if (item.key.type === ItemType.ROOT_ITEM) yield { key: item.key, item: decodeRootItem(item.data) };
    }
  }

  /** By device id. */
  devItems(): Map<number, DevItem> {
    const items = this.tree(TreeId.CHUNK).itemsOfType(ObjectId.DEV_ITEMS, ItemType.DEV_ITEM);
    return new Map(Array.from(items, ({ data }) => DevItem.decode(data)).map((item) => [item.devid, item]));
  }

  putDevItem(item: DevItem): void {
    this.tree(TreeId.CHUNK).put(key(ObjectId.DEV_ITEMS, ItemType.DEV_ITEM, item.devid), DevItem.encode(item));
  }

  private plant(tree: Tree): Tree {
    tree.watcher = this.watcher;
    this.trees.set(tree.id, tree);
    return tree;
  }

  /** A file system that is being made has no trees yet, which its superblock shows by an address of zero. */
  private pointerTo(id: U64): BlockPointer | undefined {
    const { superblock } = this.volume;
    if (id === TreeId.ROOT) return superblock.root === 0 ? undefined : rootTreePointer(superblock);
    if (id === TreeId.CHUNK) return superblock.chunkRoot === 0 ? undefined : chunkTreePointer(superblock);
    const found = this.findRoot(id);
    return found && rootPointer(found.item);
  }
}
