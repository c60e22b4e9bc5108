// Makes a tree readable again. A block that cannot stay is cut out, and what is known of its items is put back in.
import { orDamage, unlessDamaged } from '../../../base/errors.js';
import type { Logical, U64 } from '../../../base/numbers.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { FileExtentItem } from '../../../format/file-extent-item.js';
import { formatKey, isFileTreeId, ItemType, MIN_KEY, ObjectId, TreeId } from '../../../format/key.js';
import type { BlockPointer, Item, TreeBlock } from '../../../format/tree-block.js';
import { headerFault } from '../../../format/tree-checker/header-faults.js';
import { itemFault, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import {
  EXACT,
  isWholeLeaf,
  itemsOfPiece,
  type LeafPiece,
  pointerOfBlock,
  spanOfPlace,
} from '../../../recovery/choose-leaves.js';
import { KeySpans } from '../../../recovery/key-spans.js';
import { dataAddress } from '../../../refs/pointers.js';
import { DATA_TREES } from '../../../tree/data-trees.js';
import { rootOver, stackUpTo, type Subtree } from '../../../tree/stack-blocks.js';
import { type BlockPlace, readBlockAt, TreeWalk, type Visit } from '../../../tree/tree-walk.js';
import type { Tree } from '../../../tree/tree.js';
import { stripeEnd } from '../../../volume/layout.js';
import type { AgedSpan, RecoveryContext } from '../context.js';
import { ItemFixer } from '../items/fix-items.js';
import { type LostPlace, Salvager } from './salvage.js';
import { type Trust, type Version, weighVersions } from './weigh-versions.js';

export interface Stray extends Item {
  readonly trust: Trust;
}

const passOver = (): undefined => undefined;

export class BlockFixer {
  /** Those with nothing wrong in or below them. Snapshots share most. */
  private readonly sound = new Set<Logical>();
  private readonly items: ItemFixer;
  private readonly salvager: Salvager;

  constructor(private readonly context: RecoveryContext) {
    this.items = new ItemFixer(context);
    this.salvager = new Salvager(context);
  }

  /** Puts the mended tree into the forest. All sound blocks stay where they are, and shared. */
  fixTree(top: LostPlace): Tree {
    const { tree: id, pointer } = top;
    const { forest } = this.context;
    const strays: Stray[] = [];
    const subtrees = this.mend(top, strays, false);
    const tree = forest.createTree(id);
    const isKept = subtrees.length === 1 && pointer.address !== 0 && subtrees[0].address === pointer.address;
    const root = isKept ? forest.blocks.read(id, { address: pointer.address }) : rootOver(subtrees, tree);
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
  itemsOf(top: LostPlace): Stray[] {
    const strays: Stray[] = [];
    this.mend(top, strays, true);
    return strays;
  }

  /** For a tree that is given up: its blocks must still not be written over before the commit. */
  keepBlocks(id: U64, top: BlockPointer): void {
    if (!this.context.keep) return;
    const { blocks, volume } = this.context.forest;
    const seen = new Set<Logical>();
    const read = ({ pointer }: BlockPlace): TreeBlock | undefined => {
      if (seen.has(pointer.address) || this.sound.has(pointer.address)) return undefined;
      seen.add(pointer.address);
      this.context.keep?.(pointer.address, volume.nodeSize);
      return pointer.level === 0 && !isFileTreeId(id) ? undefined : blocks.read(id, pointer);
    };
    for (const { block } of new TreeWalk(blocks, { read, onDamage: passOver }).depthFirst({ tree: id, pointer: top }))
      if (block?.level === 0) this.keepDataOf(block);
  }

  /** Gives what stands in the place now, in key order. */
  private mend(top: LostPlace, strays: Stray[], dissolves: boolean): Subtree[] {
    const { blocks } = this.context.forest;
    const read = (place: BlockPlace): TreeBlock | undefined =>
      place.pointer.address === 0 ? undefined : readBlockAt(blocks, place);
    const walk = new TreeWalk(blocks, { read, onDamage: passOver });
    return walk.fold<Subtree[]>(top, (visit, below) => this.visit(visit, below, strays, dissolves));
  }

  /** With `dissolves`, all the block's items become strays. */
  private visit(place: Visit, below: () => Subtree[][], strays: Stray[], dissolves: boolean): Subtree[] {
    const { volume } = this.context;
    const { tree, pointer, block } = place;
    this.context.keep?.(pointer.address, volume.nodeSize);
    volume.observer.progress('Recovering trees', this.sound.size);
    // A file tree always has its top folder, so it is the count that is wrong.
    if (!block || (block.count === 0 && isFileTreeId(tree))) return this.replace(place, strays, dissolves);
    const canStay = !dissolves && this.canStay(place, block);
    if (canStay && this.sound.has(block.address)) return this.approve(block);
    if (block.level === 0) {
      this.keepDataOf(block);
      if (canStay && this.hasOnlySoundItems(tree, block)) return this.approve(block);
      this.collect(tree, { items: block.items(), leaf: block.address, trust: 'exact' }, strays);
      return [];
    }
    const children = below().flat();
    const isAsItWas = (child: Subtree, slot: number): boolean =>
      child.address === block.childAddress(slot) && child.generation === block.childPointer(slot).generation;
    if (canStay && children.length === block.count && children.every(isAsItWas)) return this.approve(block);
    return stackUpTo(children, block.level, volume.nodeSize);
  }

  private approve(block: TreeBlock): Subtree[] {
    const { address, generation, level, count } = block;
    this.sound.add(address);
    return [{ address, generation, level, firstKey: count > 0 ? block.key(0) : MIN_KEY }];
  }

  private canStay(place: BlockPlace, block: TreeBlock): boolean {
    const { tree } = place;
    const { volume, notes } = this.context;
    const { address } = block;
    const chunk = volume.chunks.find(address);
    const isPlaced = chunk && chunk.type & GroupFlag.METADATA && address + volume.nodeSize <= stripeEnd(chunk, address);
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

  private replace(place: LostPlace, strays: Stray[], dissolves: boolean): Subtree[] {
    const { context } = this;
    const { tree, pointer } = place;
    const { children = [], isLoose = false, pieces, own } = this.salvager.salvage(place);
    if (pointer.address !== 0)
      context.notes.add('fix', `replaced block ${pointer.address} by what could be found of it`, { tree });
    if (pieces) this.noteGap(place, pieces);
    const subtrees = children.flatMap((child) => this.take(child, strays, dissolves || isLoose));
    const older: Version[] = [];
    // An older checksum may be that of other data, so each extent looks for its own.
    for (const piece of pieces?.filter(({ knownAt }) => tree !== TreeId.CSUM || knownAt === EXACT) ?? []) {
      const { leaf, knownAt } = piece;
      context.keep?.(leaf.address, context.volume.nodeSize);
      const child = { ...place, pointer: pointerOfBlock(leaf), parent: { address: pointer.address, slot: 0 } };
      if (!own && isWholeLeaf(piece) && this.isInPlace(child)) subtrees.push(...this.mend(child, strays, dissolves));
      else
        older.push({
          trust: knownAt === EXACT ? 'exact' : 'older',
          leaf: leaf.address,
          items: itemsOfPiece(context.scanned, piece),
        });
    }
    const isSealed = own && context.volume.checksum.verifyBlock(own.block.bytes);
    const versions = !own ? older : isSealed ? [own, ...older] : weighVersions(context, tree, own.block, own, older);
    for (const version of versions) this.collect(tree, version, strays);
    return subtrees;
  }

  /** Goes on with a block that a salvage named. One that only the scan leads to cannot stay where it is. */
  private take(place: BlockPlace, strays: Stray[], dissolves: boolean): Subtree[] {
    const { forest, scanned } = this.context;
    const isMapped = unlessDamaged(() => readBlockAt(forest.blocks, place));
    const block = isMapped ? undefined : unlessDamaged(() => readBlockAt(scanned, place));
    return this.mend({ ...place, ...(block && { block }) }, strays, dissolves || block !== undefined);
  }

  /** Where a write reached only one mirror, two blocks have one address, and a commit can keep only one of them. */
  private isInPlace({ tree, pointer }: BlockPlace): boolean {
    const { forest, scanned } = this.context;
    const isAlone = scanned.index.at(pointer.address).every(({ generation }) => generation === pointer.generation);
    return isAlone && unlessDamaged(() => forest.blocks.read(tree, pointer)) !== undefined;
  }

  private noteGap(place: BlockPlace, pieces: readonly LeafPiece[]): void {
    const { context } = this;
    const { tree, pointer } = place;
    const span = spanOfPlace(place);
    const known = new KeySpans<AgedSpan>();
    for (const { from, end, knownAt } of [...pieces, { ...span, knownAt: 0 }]) known.fill({ from, end, knownAt });
    const aged = [...known].filter(({ knownAt }) => knownAt !== EXACT);
    // Leaves that are each of the last commit may still not fit together, as in a snapshot that was made within it.
    for (const each of isFileTreeId(tree) ? known : aged) context.markAged(tree, each);
    // What these trees lack is told of each file that it costs anything.
    if (aged.length === 0 || DATA_TREES.includes(tree)) return;
    const subject = pointer.address === 0 ? 'its last root' : `block ${pointer.address}`;
    const keys = pointer.firstKey ? ` from ${formatKey(span.from)} up to ${formatKey(span.end)}` : '';
    context.notes.add('loss', `${subject} is gone, with any item${keys} that no other block has`, { tree });
  }

  private collect(tree: U64, { items, leaf, trust }: Version, strays: Stray[]): void {
    for (const item of items) {
      const fixed = this.items.fix(tree, item, leaf, trust);
      if (fixed) strays.push({ ...fixed, trust });
    }
  }

  private keepDataOf(leaf: TreeBlock): void {
    for (let slot = 0; this.context.keep && slot < leaf.count; slot++)
      if (dataAddress(leaf, slot) !== 0) this.keepData(FileExtentItem.read(leaf.bytes, leaf.dataAt(slot)));
  }

  private keepData({ diskAddress, diskLength }: FileExtentItem): void {
    const { chunks } = this.context.volume;
    if ((chunks.find(diskAddress)?.type ?? 0) & GroupFlag.DATA) this.context.keep?.(diskAddress, diskLength);
  }
}
