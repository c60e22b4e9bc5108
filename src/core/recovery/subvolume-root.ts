// Finds a root for a subvolume whose own is lost.
import { orDamage, unlessDamaged } from '../base/errors.js';
import type { Logical, U64 } from '../base/numbers.js';
import { decodeExtentItem, ExtentFlag } from '../format/extent-items.js';
import { compareKeys, isFileTreeId, ItemType, key, ObjectId, TreeId, treeName } from '../format/key.js';
import { type BlockPointer, DraftBlock, maxPointers, TreeBlock } from '../format/tree-block.js';
import { BlockReader, UnreadableBlockError } from '../tree/block-reader.js';
import { Forest, rootPointer } from '../tree/forest.js';
import type { RootRecovery } from '../volume/recovery.js';
import { describeRootTree } from './report.js';
import { forestUnder, recordedRoots, scannedRoots } from './root-candidates.js';
import { recoverRootTree } from './root-tree.js';

export interface SubstituteRoot {
  /** A rebuilt one has the address of the lost block, but is not sealed. */
  readonly block: TreeBlock;
  readonly source: RootRecovery['source'];
  readonly generation: number;
}

/** The blocks one level down that the extent tree says the lost root points at. */
function childAddresses(forest: Forest, treeId: U64, lost: BlockPointer, level: number): Set<Logical> {
  const children = new Set<Logical>();
  let candidate: U64 | undefined;
  const note = (type: number, owner: U64): void => {
    const isOurs =
      type === ItemType.TREE_BLOCK_REF
        ? owner === treeId
        : type === ItemType.SHARED_BLOCK_REF && owner === lost.address;
    if (isOurs) children.add(Number(candidate));
  };
  for (const item of forest.tree(TreeId.EXTENT).items()) {
    const { objectid, type, offset } = item.key;
    if (type === ItemType.EXTENT_ITEM || type === ItemType.METADATA_ITEM) {
      const { flags, blockInfo, inline } = decodeExtentItem(type, item.data);
      candidate = flags & ExtentFlag.TREE_BLOCK && (blockInfo?.level ?? offset) === level ? objectid : undefined;
      if (candidate !== undefined) for (const ref of inline) note(ref.type, ref.owner);
    } else if (objectid === candidate) {
      note(type, offset);
    }
  }
  return children;
}

/** A node holds nothing that its children and their back references do not tell, so no file is lost. */
export function rebuildNode(forest: Forest, treeId: U64, lost: BlockPointer): TreeBlock | undefined {
  const { nodeSize } = forest.volume;
  if (!lost.level) return undefined;
  const level = lost.level - 1;
  const addresses = [...childAddresses(forest, treeId, lost, level)];
  if (addresses.length === 0 || addresses.length > maxPointers(nodeSize)) return undefined;
  const children = addresses.map((address) => forest.blocks.read(treeId, { address, level }));
  if (children.some(({ count }) => count === 0)) return undefined;
  children.sort((left, right) => compareKeys(left.key(0), right.key(0)));
  if (
    children.some(
      (child, slot) => slot > 0 && child.compareKey(0, children[slot - 1].key(children[slot - 1].count - 1)) <= 0,
    )
  )
    return undefined;
  const node = DraftBlock.empty(nodeSize, lost.level);
  node.setAddress(lost.address);
  for (const child of children) node.insertChild(node.count, child.key(0), child);
  return new TreeBlock(node.bytes);
}

/** Every subvolume starts with the inode of its top folder. */
function isTreeStart(block: TreeBlock): boolean {
  return block.count > 0 && block.compareKey(0, key(ObjectId.FIRST_FREE, ItemType.INODE_ITEM)) === 0;
}

/** Of the same generation if it can be rebuilt, else the newest older one from the backup roots or a scan. */
export function findSubstituteRoot(forest: Forest, treeId: U64, lost: BlockPointer): SubstituteRoot | undefined {
  const { blocks, volume } = forest;
  const newest = lost.generation ?? volume.superblock.generation;
  const rebuilt = unlessDamaged(() => rebuildNode(forest, treeId, lost));
  if (rebuilt) return { block: rebuilt, source: 'rebuilt', generation: newest };
  // The block may be sound, and only what the root item says of it wrong.
  const inPlace = unlessDamaged(() => blocks.read(treeId, { address: lost.address }));
  if (inPlace?.owner === treeId && isTreeStart(inPlace) && inPlace.generation >= newest)
    return { block: inPlace, source: 'scan', generation: inPlace.generation };
  for (const candidate of recordedRoots(volume.superblock).slice(1)) {
    const block = unlessDamaged(() => {
      const root = forestUnder(blocks, candidate).findRoot(treeId);
      return root && blocks.read(treeId, rootPointer(root.item));
    });
    if (block && block.generation <= newest) return { block, source: 'backup', generation: block.generation };
  }
  // What is left of the lost generation itself is only a part of the tree.
  for (const candidate of scannedRoots(blocks, treeId).filter(({ generation }) => generation < newest)) {
    const block = unlessDamaged(() => blocks.read(treeId, candidate));
    if (block && isTreeStart(block)) return { block, source: 'scan', generation: block.generation };
  }
  return undefined;
}

/** Without the top-level subvolume's root item no path can be followed, so another root tree is better. */
function withTopLevelRootItem(forest: Forest): Forest {
  const { volume, blocks } = forest;
  const loss = orDamage(() => forest.findRoot(TreeId.FS));
  if (!(loss instanceof UnreadableBlockError) || volume.recovery.rootTree) return forest;
  if (volume.isOnMissingDevice(loss.pointer.address)) return forest;
  const other = new Forest(volume, blocks);
  volume.reportDamage(describeRootTree(recoverRootTree(other, loss)));
  return other;
}

/** From now on, a subvolume whose root is lost is shown with a substitute. For reading only. */
export function substituteLostRoots(opened: Forest): Forest {
  const forest = withTopLevelRootItem(opened);
  const { volume } = forest;
  const found = new Map<U64, TreeBlock | undefined>();
  forest.blocks.substituteRoot = ({ treeId, pointer, message: fault }) => {
    if (!isFileTreeId(treeId) || volume.isOnMissingDevice(pointer.address)) return undefined;
    if (found.has(treeId)) return found.get(treeId);
    const substitute = findSubstituteRoot(new Forest(volume, new BlockReader(volume)), treeId, pointer);
    found.set(treeId, substitute?.block);
    if (!substitute) return undefined;
    const { source, generation } = substitute;
    volume.recovery.subvolumes.set(treeId, { replaced: pointer, fault, source, generation });
    if (source === 'rebuilt') {
      volume.observer.warn(`${fault}; it was rebuilt from the extent tree, so generation ${generation} is shown`);
    } else {
      volume.reportDamage(
        `${fault}; generation ${generation} of the ${treeName(treeId)} is shown, not ${pointer.generation}, ` +
          'and the space of files that changed since may hold other data by now',
      );
    }
    return substitute.block;
  };
  return forest;
}
