// Rewrites the blocks of file trees as a graph, not tree by tree: each block is copied once, for all that share it.
// A copy keeps its owner, flags and generation, so all that Linux concludes from those about sharing stays true.
import { DamageError, REPAIR_HINT } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import type { Range } from '../base/ranges.js';
import { ExtentFlag } from '../format/extent-items.js';
import { FileExtentItem } from '../format/file-extent-item.js';
import { isFileTreeId } from '../format/key.js';
import { type BlockPointer, DraftBlock, type TreeBlock } from '../format/tree-block.js';
import { Backrefs } from '../refs/backrefs.js';
import { type ExtentRecord, ExtentTree } from '../refs/extent-tree.js';
import { dataAddress, forEachPointer } from '../refs/pointers.js';
import type { Transaction } from '../transaction/transaction.js';
import { type Forest, rootPointer } from '../tree/forest.js';
import { TreeWalk } from '../tree/tree-walk.js';

/** Points all files at the `copies` of their data, and gives `blocks` new addresses. No file tree may hold drafts. */
export function moveFileTrees(
  transaction: Transaction,
  copies: ReadonlyMap<Logical, Logical>,
  blocks: readonly Range[],
): void {
  const { forest } = transaction;
  const affected = withAncestors(forest, [...copies.keys(), ...blocks.map(({ start }) => start)]);
  if (affected.size === 0) return;
  const mover = new GraphMover(transaction, affected, new Map(copies));
  const roots = [...forest.roots()].filter(({ key, item }) => isFileTreeId(key.objectid) && affected.has(item.address));
  const moved = roots.map(({ item, key }) => mover.moveTree(key.objectid, rootPointer(item)));
  mover.moveRecords();
  roots.forEach(({ key: rootKey, item }, index) => {
    const address = moved[index];
    forest.putRoot({ key: rootKey, item: { ...item, address } });
    // The root alone gets this commit's generation, so that a search for lost roots can tell the new tree from the old.
    const root = forest.blocks.read(rootKey.objectid, { address });
    const tree = forest.tree(rootKey.objectid);
    tree.setRoot(DraftBlock.copyOf(root));
    tree.departed.push(root);
  });
}

function withAncestors(forest: Forest, addresses: readonly Logical[]): Set<Logical> {
  const backrefs = new Backrefs(forest);
  const found = new Set(addresses);
  for (const address of found) for (const parent of backrefs.parentsOf(address)) found.add(parent);
  return found;
}

class GraphMover {
  private readonly forest: Forest;
  private readonly extents: ExtentTree;
  private readonly pointerCounts = new Map<Logical, number>();

  constructor(
    private readonly transaction: Transaction,
    private readonly affected: ReadonlySet<Logical>,
    private readonly newAddresses: Map<Logical, Logical>,
  ) {
    this.forest = transaction.forest;
    this.extents = new ExtentTree(this.forest);
  }

  /** Writes each affected block anew, after those below it, unless another tree had it. Gives the root's address. */
  moveTree(tree: U64, root: BlockPointer): Logical {
    const { blocks } = this.forest;
    new TreeWalk(blocks, {
      read: ({ pointer }) => (this.newAddresses.has(pointer.address) ? undefined : blocks.read(tree, pointer)),
      slots: (node) => [...Array(node.count).keys()].filter((slot) => this.affected.has(node.childAddress(slot))),
    }).fold({ tree, pointer: root }, ({ pointer, block }, moveChildren) => {
      moveChildren();
      if (block) this.newAddresses.set(pointer.address, this.copy(tree, block));
    });
    return this.follow(root.address, root.address);
  }

  /** Counts a pointer in the block at `from` to an affected extent, and gives its new address. */
  private follow(address: Logical, from: Logical): Logical {
    this.pointerCounts.set(address, (this.pointerCounts.get(address) ?? 0) + 1);
    const moved = this.newAddresses.get(address);
    if (moved !== undefined) return moved;
    throw new DamageError(`a file extent in block ${from} points at a tree block`, REPAIR_HINT);
  }

  private copy(treeId: U64, block: TreeBlock): Logical {
    const draft = DraftBlock.copyOf(block);
    for (let slot = 0; slot < block.count; slot++) {
      const address = block.level === 0 ? dataAddress(block, slot) : block.childAddress(slot);
      if (!this.affected.has(address)) continue;
      const moved = this.follow(address, block.address);
      if (block.level === 0) FileExtentItem.set.diskAddress(draft.bytes, draft.dataAt(slot), moved);
      else draft.setChildPointer(slot, moved, block.childPointer(slot).generation);
    }
    const copy = this.transaction.copyBlock(treeId, draft);
    if (this.recordOf(block.address).item.flags & ExtentFlag.FULL_BACKREF) this.renameParent(block, copy);
    return copy;
  }

  /** Once all is copied: the extent tree's items go to the new addresses as they are. */
  moveRecords(): void {
    for (const from of Float64Array.from(this.affected).sort()) {
      const record = this.recordOf(from);
      const to = this.newAddresses.get(from);
      if (to === undefined || this.pointerCounts.get(from) !== record.item.refs)
        throw new DamageError(`the references to the extent at ${from} do not match the pointers to it`, REPAIR_HINT);
      this.transaction.moveExtent(record, to);
    }
  }

  /** The references that a FULL_BACKREF block holds are in the name of its address. */
  private renameParent(block: TreeBlock, address: Logical): void {
    forEachPointer(block, { block: block.address }, (extent, ref) =>
      this.extents.update(this.recordOf(extent.address), [
        { ...ref, count: -1 },
        { ...ref, owner: address },
      ]),
    );
  }

  private recordOf(address: Logical): ExtentRecord {
    const record = this.extents.find(address);
    if (!record) throw new DamageError(`the extent tree lacks the extent at ${address}`, REPAIR_HINT);
    return record;
  }
}
