// Makes a tree readable again. A block that cannot stay is cut out, and what is known of its items is put back in.
import { orDamage } from '../../../base/errors.js';
import type { Logical, U64 } from '../../../base/numbers.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { FileExtentItem } from '../../../format/file-extent-item.js';
import { formatKey, isFileTreeId, ItemType, MAX_KEY, MIN_KEY, ObjectId, TreeId } from '../../../format/key.js';
import { type BlockPointer, DraftBlock, type Item, type TreeBlock } from '../../../format/tree-block.js';
import { itemFault, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import { dataAddress } from '../../../refs/pointers.js';
import { type BlockPlace, TreeWalk, type Visit } from '../../../tree/tree-walk.js';
import type { Tree } from '../../../tree/tree.js';
import { stripeEnd } from '../../../volume/layout.js';
import { headerFault } from '../../check/scan/block-verifier.js';
import type { RepairContext } from '../context.js';
import { ItemFixer } from '../items/fix-items.js';
import { Salvager } from './salvage.js';
import type { Trust } from './weigh-versions.js';

export interface Stray extends Item {
  readonly trust: Trust;
}

/** A block that can stay, else a draft or nothing. */
type Mended = TreeBlock | undefined;

const passOver = (): undefined => undefined;

export class BlockFixer {
  /** Those with nothing wrong in or below them. Snapshots share most. */
  private readonly sound = new Set<Logical>();
  private readonly items: ItemFixer;
  private readonly salvager: Salvager;

  constructor(private readonly context: RepairContext) {
    this.items = new ItemFixer(context);
    this.salvager = new Salvager(context);
  }

  /** Puts the mended tree into the forest. All sound blocks stay where they are, and shared. */
  fixTree(id: U64, pointer: BlockPointer): Tree {
    const strays: Stray[] = [];
    const root = this.mend({ tree: id, pointer }, strays, false);
    const tree = this.context.forest.createTree(id);
    if (root) tree.setRoot(root);
    for (const { key, data, trust } of strays) {
      const rival = orDamage(() => tree.get(key) ?? tree.put(key, data));
      if (trust === 'exact' && rival instanceof Buffer && !rival.equals(data)) this.items.noteRival(id, key);
      if (key.type === ItemType.EXTENT_DATA && data.length === FileExtentItem.size)
        this.keepData(FileExtentItem.decode(data));
    }
    return tree;
  }

  /** The mended items of a small tree that is written anew, the better known first where keys repeat. */
  itemsOf(id: U64, pointer: BlockPointer): Stray[] {
    const strays: Stray[] = [];
    this.mend({ tree: id, pointer }, strays, true);
    return strays;
  }

  /** For a tree that is given up: its blocks must still not be written over before the commit. */
  keepBlocks(id: U64, top: BlockPointer): void {
    const { blocks, volume } = this.context.forest;
    const seen = new Set<Logical>();
    const read = ({ pointer }: BlockPlace): TreeBlock | undefined => {
      if (seen.has(pointer.address) || this.sound.has(pointer.address)) return undefined;
      seen.add(pointer.address);
      this.context.keep(pointer.address, volume.nodeSize);
      return pointer.level === 0 && !isFileTreeId(id) ? undefined : blocks.read(id, pointer);
    };
    for (const { block } of new TreeWalk(blocks, { read, onDamage: passOver }).depthFirst({ tree: id, pointer: top }))
      if (block?.level === 0) this.keepDataOf(block);
  }

  private mend(top: BlockPlace, strays: Stray[], dissolves: boolean): Mended {
    const walk = new TreeWalk(this.context.forest.blocks, { onDamage: passOver });
    return walk.fold<Mended>(top, (visit, below) => this.visit(visit, below, strays, dissolves));
  }

  /** With `dissolves`, all the block's items become strays. */
  private visit(place: Visit, below: () => Mended[], strays: Stray[], dissolves: boolean): Mended {
    const { volume } = this.context;
    const { tree, pointer, block } = place;
    this.context.keep(pointer.address, volume.nodeSize);
    volume.observer.progress('Mending tree blocks', this.sound.size);
    // A file tree always has its top folder, so it is the count that is wrong.
    if (!block || (block.count === 0 && isFileTreeId(tree))) return void this.replace(place, strays);
    if (this.sound.has(block.address)) return block;
    const canStay = !dissolves && this.canStay(place, block);
    if (block.level === 0) {
      this.keepDataOf(block);
      if (canStay && this.hasOnlySoundItems(tree, block)) return this.approve(block);
      return void this.collect(tree, block.items(), block.address, 'exact', strays);
    }
    const children = below();
    if (canStay && children.every((child) => child && !(child instanceof DraftBlock))) return this.approve(block);
    const draft = DraftBlock.empty(volume.nodeSize, block.level);
    for (const [slot, child] of children.entries())
      if (child)
        draft.insertChild(draft.count, child.key(0), child instanceof DraftBlock ? child : block.childPointer(slot));
    return draft.count > 0 ? draft : undefined;
  }

  private approve(block: TreeBlock): TreeBlock {
    this.sound.add(block.address);
    return block;
  }

  private canStay(place: BlockPlace, block: TreeBlock): boolean {
    const { tree } = place;
    const { volume, notes } = this.context;
    const { address } = block;
    const chunk = volume.chunks.at(address);
    const isPlaced = chunk.type & GroupFlag.METADATA && address + volume.nodeSize <= stripeEnd(chunk, address);
    const canStay =
      isPlaced &&
      !headerFault(this.context.before.checker, place, block) &&
      block.generation <= volume.superblock.generation;
    if (!canStay) notes.add('fix', `wrote block ${address} anew, with a sound header and place`, { tree });
    return Boolean(canStay);
  }

  private hasOnlySoundItems(tree: U64, leaf: TreeBlock): boolean {
    const treeRules = rulesOfTree(tree);
    for (let slot = 0; slot < leaf.count; slot++) {
      if (itemFault(this.context.before.checker, treeRules, leaf, slot)) return false;
      const objectid = leaf.objectid(slot);
      const needsLook =
        leaf.type(slot) === ItemType.EXTENT_DATA || typeof objectid !== 'number' || objectid < ObjectId.FIRST_FREE;
      if (needsLook && this.items.needsFixing(tree, leaf.item(slot), leaf.address)) return false;
    }
    return true;
  }

  private replace(place: BlockPlace, strays: Stray[]): void {
    const { tree, pointer } = place;
    const before = strays.length;
    for (const { items, leaf, trust } of this.salvager.salvage(place, (gap) => this.noteGap(gap)))
      this.collect(tree, items, leaf, trust, strays);
    this.context.notes.add(
      'fix',
      `replaced block ${pointer.address} by the ${strays.length - before} items that could be found of it`,
      { tree },
    );
  }

  private noteGap({ tree, pointer: { address, firstKey = MIN_KEY }, end = MAX_KEY }: BlockPlace): void {
    const { context } = this;
    if (tree === TreeId.CSUM) context.mayLackChecksums = true;
    if (!isFileTreeId(tree) && tree !== TreeId.ROOT && tree !== TreeId.QUOTA) return;
    context.notes.add(
      'loss',
      `block ${address} is gone, with any item from ${formatKey(firstKey)} up to ${formatKey(end)} that nothing repeats`,
      { tree },
    );
    for (const { objectid } of [firstKey, end])
      if (typeof objectid === 'number' && objectid >= ObjectId.FIRST_FREE) context.suspects.add(tree, objectid);
  }

  private collect(tree: U64, items: readonly Item[], leaf: Logical, trust: Trust, strays: Stray[]): void {
    for (const item of items) {
      const fixed = this.items.fix(tree, item, leaf, trust);
      if (fixed) strays.push({ ...fixed, trust });
    }
  }

  private keepDataOf(leaf: TreeBlock): void {
    for (let slot = 0; slot < leaf.count; slot++)
      if (dataAddress(leaf, slot) !== 0) this.keepData(FileExtentItem.read(leaf.bytes, leaf.dataAt(slot)));
  }

  private keepData({ diskAddress, diskLength }: FileExtentItem): void {
    const { chunks } = this.context.volume;
    if ((chunks.find(diskAddress)?.type ?? 0) & GroupFlag.DATA) this.context.keep(diskAddress, diskLength);
  }
}
