// Writes the root tree anew, and mends each primary tree that it names.
import { DamageError, orDamage } from '../../../base/errors.js';
import { hasFlag, type U64 } from '../../../base/numbers.js';
import {
  isFileTreeId,
  isSubvolumeId,
  ItemType,
  key,
  MIN_KEY,
  ObjectId,
  TreeId,
  treeName,
} from '../../../format/key.js';
import { decodeRootItem, RootFlag, RootItem } from '../../../format/root-items.js';
import { type BlockPointer, type Item, TreeBlock } from '../../../format/tree-block.js';
import { newRootItem } from '../../../fs/subvolume/roots.js';
import { scannedRoots } from '../../../recovery/root-candidates.js';
import { rebuildNode } from '../../../recovery/subvolume-root.js';
import { treeRootsOf } from '../../../refs/tree-map.js';
import { type Root, rootPointer } from '../../../tree/forest.js';
import { isRightOwner } from '../../check/scan/block-verifier.js';
import type { RepairContext } from '../context.js';
import { BlockFixer, type Stray } from './fix-blocks.js';

/** These are worked out from the others. */
export const DERIVED_TREES: readonly U64[] = [
  TreeId.EXTENT,
  TreeId.DEV,
  TreeId.UUID,
  TreeId.FREE_SPACE,
  TreeId.BLOCK_GROUP,
];
const REQUIRED_TREES: readonly U64[] = [TreeId.FS, TreeId.CSUM, TreeId.DATA_RELOC];

/** Starts an empty tree, with a root item. */
export function plantTree({ forest, environment }: RepairContext, id: U64): void {
  forest.createTree(id);
  const item = newRootItem(forest, { uuid: environment.newUuid(), time: environment.now() });
  const isFileTree = isFileTreeId(id);
  forest.putRoot({
    key: key(id, ItemType.ROOT_ITEM),
    item: isFileTree ? item : RootItem.create({ inode: item.inode, refs: 1 }),
  });
}

function rootTreeItems({ forest, volume }: RepairContext, fixer: BlockFixer): Stray[] {
  const tree = forest.tree(TreeId.ROOT);
  const [{ pointer }] = treeRootsOf(forest, []);
  if (!volume.recovery.rootTree || !tree.isChanged) return fixer.itemsOf(TreeId.ROOT, pointer);
  return Array.from(tree.items(), (item) => ({ ...item, trust: 'exact' }));
}

/** Space cache v1 is dropped, and so are the orphans: their trees are dropped here and now. */
function isKept({ key: { objectid, type } }: Item): boolean {
  if (type === ItemType.ROOT_REF || type === ItemType.ROOT_BACKREF || type === ItemType.TEMPORARY_ITEM) return true;
  return type !== ItemType.ROOT_ITEM && objectid < ObjectId.FIRST_FREE;
}

function pointerTo({ address, generation, level }: TreeBlock): BlockPointer {
  return { address, generation, level };
}

/** Where the root item and the block that it names disagree, a third witness decides. */
function findRootBlock(
  { forest, oldExtents, underused }: RepairContext,
  id: U64,
  item: RootItem,
  isOutdated: boolean,
): BlockPointer {
  const { blocks } = forest;
  const block = orDamage(() => blocks.read(id, { address: item.address }));
  const isOwn =
    !(block instanceof DamageError) && (isFileTreeId(id) ? block.owner === id : isRightOwner(id, block.owner));
  const isReadable = (pointer: BlockPointer): boolean => {
    const found = orDamage(() => blocks.read(id, pointer));
    return !(found instanceof DamageError) && isRightOwner(id, found.owner);
  };
  if (!isOutdated && isOwn && oldExtents.hasBlock(block.address, block.generation)) return pointerTo(block);
  // Linux 3.17 could commit a snapshot's new root without its root item.
  const later =
    underused.size === 0
      ? undefined
      : scannedRoots(blocks, id).find(
          (root) =>
            root.generation > item.generation &&
            underused.has(root.address) &&
            oldExtents.hasBlock(root.address, root.generation) &&
            isReadable(root),
        );
  if (later) return later;
  if (!isOutdated && isOwn && [item.generation, item.generationV2].includes(block.generation)) return pointerTo(block);
  if (!isOutdated && isReadable(rootPointer(item))) return rootPointer(item);
  // A scan would also find the roots that the tree had earlier in the same commit.
  if (
    !isOutdated &&
    isFileTreeId(id) &&
    orDamage(() => rebuildNode(forest.lastCommit(), id, rootPointer(item))) instanceof TreeBlock
  )
    return rootPointer(item);
  // The highest block of a generation that has lost its root is only a part of the tree.
  const isWhole = ({ generation, level }: Required<Pick<BlockPointer, 'generation' | 'level'>>): boolean =>
    isOutdated ? generation >= item.generation : generation === item.generation && level === item.level;
  return scannedRoots(blocks, id).filter(isWhole).find(isReadable) ?? rootPointer(item);
}

/** A root item that leads to the root of a tree that has none is that tree's, under a damaged key. The surest come first. */
function rootsAmong(
  { forest, notes }: RepairContext,
  items: readonly Stray[],
  named: ReadonlySet<U64>,
): (Root & Pick<Stray, 'trust'>)[] {
  const roots = items
    .filter((item) => item.key.type === ItemType.ROOT_ITEM)
    .map(({ key: rootKey, data, trust }) => {
      const item = decodeRootItem(data);
      const id = rootKey.objectid;
      const block = id === TreeId.RELOC ? undefined : orDamage(() => forest.blocks.read(id, rootPointer(item)));
      return { key: rootKey, item, trust, owner: !block || block instanceof DamageError ? id : block.owner };
    });
  const own = roots.filter((root) => root.owner === root.key.objectid);
  const settled = new Set(own.map(({ owner }) => owner));
  const others = roots.filter((root) => root.owner !== root.key.objectid);
  for (const root of others) {
    const id = root.key.objectid;
    const isNeeded = !settled.has(id) && (named.has(id) || REQUIRED_TREES.includes(id) || id === TreeId.QUOTA);
    const isOwnerKnown = root.owner < ObjectId.FIRST_FREE || named.has(root.owner) || root.owner === TreeId.DATA_RELOC;
    if (isNeeded || !isOwnerKnown || settled.has(root.owner)) continue;
    root.key = { ...root.key, objectid: root.owner };
    notes.add('fix', `gave its root item, which was that of the ${treeName(id)}, the right key`, { tree: root.owner });
  }
  return [...own, ...others];
}

function soundRootItem(
  { volume }: RepairContext,
  id: U64,
  item: RootItem,
  { address, generation = 0, level = 0 }: BlockPointer,
): RootItem {
  const flags = hasFlag(item.flags, RootFlag.READ_ONLY) ? RootFlag.READ_ONLY : 0;
  const lastSnapshot = Math.min(item.lastSnapshot, volume.superblock.generation);
  const rootDirId = isFileTreeId(id) ? ObjectId.FIRST_FREE : item.rootDirId;
  return {
    ...item,
    address,
    generation,
    generationV2: generation,
    level,
    flags,
    lastSnapshot,
    rootDirId,
    refs: 1,
    dropProgress: MIN_KEY,
    dropLevel: 0,
  };
}

/** Afterwards the forest has readable file, checksum and quota trees, and no derived tree. */
export function fixPrimaryTrees(context: RepairContext, { dropsChecksums = false }): void {
  const { forest, notes, volume } = context;
  const fixer = new BlockFixer(context);
  const items = rootTreeItems(context, fixer);
  for (const { id, pointer } of treeRootsOf(forest, [])) fixer.keepBlocks(id, pointer);
  const rootTree = forest.createTree(TreeId.ROOT);
  for (const item of items.filter(isKept).reverse()) rootTree.put(item.key, item.data);
  if (items.some((item) => item.key.objectid === ObjectId.FREE_SPACE)) notes.add('fix', 'cleared space cache v1');

  const named = new Set(
    items.flatMap(({ key: { objectid, type, offset } }) =>
      type === ItemType.ROOT_REF ? [offset] : type === ItemType.ROOT_BACKREF ? [objectid] : [],
    ),
  );
  const plant = ({ key: rootKey, item }: Root, isOutdated: boolean): void => {
    const id = rootKey.objectid;
    const pointer = findRootBlock(context, id, item, isOutdated);
    if (id === TreeId.QUOTA) {
      const quotas = fixer.itemsOf(id, pointer).reverse();
      const tree = forest.createTree(id);
      for (const quota of quotas) tree.put(quota.key, quota.data);
    } else {
      fixer.fixTree(id, pointer);
    }
    forest.putRoot({ key: rootKey, item: soundRootItem(context, id, item, pointer) });
  };
  const abandoned: Root[] = [];
  for (const root of rootsAmong(context, items, named)) {
    const id = root.key.objectid;
    const isDeleted =
      id === TreeId.RELOC || (isSubvolumeId(id) && id !== TreeId.FS && root.item.refs === 0 && !named.has(id));
    const isPrimary =
      isFileTreeId(id) || id === TreeId.QUOTA || id === TreeId.RAID_STRIPE || (id === TreeId.CSUM && !dropsChecksums);
    if (isDeleted) notes.add('fix', `finished the deletion of the ${treeName(id)}`);
    else if (!isPrimary && !DERIVED_TREES.includes(id) && id !== TreeId.CSUM)
      notes.add('fix', `removed the ${treeName(id)}, which Linux does not know`);
    if (isDeleted || !isPrimary || forest.findRoot(id)) abandoned.push(root);
    else plant(root, root.trust !== 'exact');
  }
  for (const root of abandoned) fixer.keepBlocks(root.key.objectid, rootPointer(root.item));

  for (const id of new Set([...REQUIRED_TREES, ...named])) {
    if (forest.findRoot(id)) continue;
    const isSought = isSubvolumeId(id) && scannedRoots(forest.blocks, id).length > 0;
    if (!isSought && !REQUIRED_TREES.includes(id)) continue;
    plantTree(context, id);
    const root = forest.findRoot(id);
    if (isSought && root)
      plant({ ...root, item: { ...root.item, generation: 0, lastSnapshot: volume.superblock.generation } }, true);
    if (isSubvolumeId(id))
      notes.add(isSought ? 'doubt' : 'loss', isSought ? 'its root was found by a scan' : 'nothing is left of it', {
        tree: id,
      });
    if (id === TreeId.CSUM) context.mayLackChecksums = true;
  }
}
