// Writes the root tree anew, and mends each primary tree that it names.
import { DamageError, orDamage } from '../../../base/errors.js';
import { hasFlag, type U64 } from '../../../base/numbers.js';
import { Incompat } from '../../../format/features.js';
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
import { isRightOwner } from '../../../format/tree-checker/header-faults.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import { ALL_KEYS } from '../../../recovery/key-spans.js';
import { type RootCandidate, scannedRoots } from '../../../recovery/root-candidates.js';
import { treeRootsOf } from '../../../refs/tree-map.js';
import { type Forest, type Root, rootPointer, rootTreePointer } from '../../../tree/forest.js';
import { newRootItem } from '../../subvolume/roots.js';
import type { RecoveryContext } from '../context.js';
import { withDeletedSubvolumes } from '../undelete/deleted-subvolumes.js';
import { BlockFixer, type Stray } from './fix-blocks.js';
import type { LostPlace } from './salvage.js';

/** These are worked out from the others. */
export const DERIVED_TREES: readonly U64[] = [
  TreeId.EXTENT,
  TreeId.DEV,
  TreeId.UUID,
  TreeId.FREE_SPACE,
  TreeId.BLOCK_GROUP,
];

function requiredTrees({ volume }: Forest): U64[] {
  return [
    TreeId.FS,
    TreeId.CSUM,
    TreeId.DATA_RELOC,
    ...(volume.has(Incompat.RAID_STRIPE_TREE) ? [TreeId.RAID_STRIPE] : []),
  ];
}

/** Starts an empty tree, with a root item. */
export function plantTree({ forest, environment }: RecoveryContext, id: U64): void {
  forest.createTree(id);
  const item = newRootItem(forest, { uuid: environment.newUuid(), time: environment.now() });
  const isFileTree = isFileTreeId(id);
  forest.putRoot({
    key: key(id, ItemType.ROOT_ITEM),
    item: isFileTree ? item : RootItem.create({ inode: item.inode, refs: 1 }),
  });
}

/** No block has this address. */
const UNKNOWN: BlockPointer = { address: 0 };

function rootTreeItems(context: RecoveryContext, fixer: BlockFixer): Stray[] {
  const stated = rootTreePointer(context.volume.superblock);
  return fixer.itemsOf({
    tree: TreeId.ROOT,
    pointer: stated.address === 0 ? (context.liveBlocks.rootOf(TreeId.ROOT) ?? UNKNOWN) : stated,
  });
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
function findRootBlock({ forest, oldExtents, underused }: RecoveryContext, id: U64, item: RootItem): BlockPointer {
  const { blocks } = forest;
  const block = orDamage(() => blocks.read(id, { address: item.address }));
  const isOwn =
    !(block instanceof DamageError) && (isFileTreeId(id) ? block.owner === id : isRightOwner(id, block.owner));
  const isReadable = (pointer: BlockPointer): boolean => {
    const found = orDamage(() => blocks.read(id, pointer));
    return !(found instanceof DamageError) && isRightOwner(id, found.owner);
  };
  if (isOwn && oldExtents.hasBlock(block.address, block.generation) && block.generation >= item.generation)
    return pointerTo(block);
  const isLive = (root: BlockPointer): boolean =>
    oldExtents.hasBlock(root.address, root.generation) && isReadable(root);
  // Linux 3.17 could commit a snapshot's new root without its root item.
  const later = (underused.size === 0 ? [] : scannedRoots(blocks, id)).find(
    (root) => root.generation > item.generation && underused.has(root.address) && isLive(root),
  );
  if (later) return later;
  if (isOwn && [item.generation, item.generationV2].includes(block.generation)) return pointerTo(block);
  if (isReadable(rootPointer(item))) return rootPointer(item);
  // The highest block of a generation that has lost its root is only a part of the tree.
  const isRoot = (root: RootCandidate): boolean => root.generation === item.generation && root.level === item.level;
  return scannedRoots(blocks, id).filter(isRoot).find(isLive) ?? rootPointer(item);
}

/** For a root item that was last known in an earlier generation: the tree may have gone on since. */
function findLaterRoot(
  context: RecoveryContext,
  id: U64,
  item: RootItem,
  knownAt: number,
): LostPlace & { isAged?: boolean } {
  const live = context.liveBlocks.rootOf(id);
  if (live) return { tree: id, pointer: live };
  const pointer = rootPointer(item);
  if (context.lastChangeOf(id) > item.generation) return { tree: id, pointer: UNKNOWN, former: { pointer, knownAt } };
  return { tree: id, pointer, isAged: !hasFlag(item.flags, RootFlag.READ_ONLY) || context.undeleted.has(id) };
}

/** A root item that leads to the root of a tree that has none is that tree's, under a damaged key. The surest come first. */
function rootsAmong({ forest, notes }: RecoveryContext, items: readonly Stray[], named: ReadonlySet<U64>): Root[] {
  const roots = items
    .filter((item) => item.key.type === ItemType.ROOT_ITEM)
    .map(({ key: rootKey, data }) => {
      const item = decodeRootItem(data);
      const id = rootKey.objectid;
      const block = id === TreeId.RELOC ? undefined : orDamage(() => forest.blocks.read(id, rootPointer(item)));
      return { key: rootKey, item, owner: !block || block instanceof DamageError ? id : block.owner };
    });
  const own = roots.filter((root) => root.owner === root.key.objectid);
  const settled = new Set(own.map(({ owner }) => owner));
  const others = roots.filter((root) => root.owner !== root.key.objectid);
  for (const root of others) {
    const id = root.key.objectid;
    const isNeeded = !settled.has(id) && (named.has(id) || requiredTrees(forest).includes(id) || id === TreeId.QUOTA);
    const isOwnerKnown = root.owner < ObjectId.FIRST_FREE || named.has(root.owner) || root.owner === TreeId.DATA_RELOC;
    if (isNeeded || !isOwnerKnown || settled.has(root.owner)) continue;
    root.key = { ...root.key, objectid: root.owner };
    notes.add('fix', `gave its root item, which was that of the ${treeName(id)}, the right key`, { tree: root.owner });
  }
  return [...own, ...others];
}

function soundRootItem(
  { volume, aged }: RecoveryContext,
  id: U64,
  item: RootItem,
  { address, generation = 0, level = 0 }: BlockPointer,
): RootItem {
  const flags = hasFlag(item.flags, RootFlag.READ_ONLY) ? RootFlag.READ_ONLY : 0;
  // With a root tree that is not as it last was, any block may be shared.
  const mayBeShared = aged.has(TreeId.ROOT) && isFileTreeId(id);
  const lastSnapshot = Math.min(mayBeShared ? Infinity : item.lastSnapshot, volume.superblock.generation);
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

export interface RecoveryChoices {
  /** The checksum tree starts empty. */
  readonly dropsChecksums?: boolean;
  /** Deleted subvolumes are taken in too. */
  readonly undeletes?: boolean;
}

/** The trees that the root tree does not have, although it names them, needs them, or is older than they are. */
function soughtTrees(context: RecoveryContext, named: ReadonlySet<U64>): U64[] {
  const unlisted = context.aged.has(TreeId.ROOT)
    ? context.scanned.index.owners.filter(isSubvolumeId).filter((id) => context.isUnlisted(id))
    : [];
  return [...new Set([...requiredTrees(context.forest), ...named, ...unlisted, ...context.undeleted])].filter(
    (id) => !context.forest.findRoot(id),
  );
}

/** Afterwards the forest has readable file, checksum and quota trees, and no derived tree. */
export function fixPrimaryTrees(context: RecoveryContext, { dropsChecksums, undeletes }: RecoveryChoices): void {
  const { forest, notes, volume } = context;
  const fixer = new BlockFixer(context);
  const current = rootTreeItems(context, fixer);
  const items = undeletes ? withDeletedSubvolumes(context, current) : current;
  for (const { id, pointer } of treeRootsOf(forest, [])) fixer.keepBlocks(id, pointer);
  const rootTree = forest.createTree(TreeId.ROOT);
  for (const item of items.filter(isKept).reverse()) rootTree.put(item.key, item.data);
  if (items.some((item) => item.key.objectid === ObjectId.FREE_SPACE)) notes.add('fix', 'cleared space cache v1');

  const named = new Set(
    items.flatMap(({ key: { objectid, type, offset } }) =>
      type === ItemType.ROOT_REF ? [offset] : type === ItemType.ROOT_BACKREF ? [objectid] : [],
    ),
  );
  const plant = ({ key: rootKey, item }: Root, knownAt: number): void => {
    const id = rootKey.objectid;
    const top =
      knownAt === EXACT
        ? { tree: id, pointer: findRootBlock(context, id, item) }
        : findLaterRoot(context, id, item, knownAt);
    if (id === TreeId.QUOTA) {
      const quotas = fixer.itemsOf(top).reverse();
      const tree = forest.createTree(id);
      for (const quota of quotas) tree.put(quota.key, quota.data);
    } else {
      fixer.fixTree(top);
    }
    if ('isAged' in top && top.isAged)
      context.markAged(id, { ...ALL_KEYS, knownAt: Math.max(knownAt, item.generation) });
    forest.putRoot({ key: rootKey, item: soundRootItem(context, id, item, top.pointer) });
  };
  const abandoned: Root[] = [];
  context.roots = rootsAmong(context, items, named);
  for (const root of context.roots) {
    const id = root.key.objectid;
    const knownAt = context.undeleted.has(id) ? root.item.generation : context.knownAt(TreeId.ROOT, root.key);
    const isDropped = (root.item.refs === 0 && !named.has(id)) || (knownAt !== EXACT && context.liveBlocks.isGone(id));
    const isDeleted =
      id === TreeId.RELOC || (isSubvolumeId(id) && id !== TreeId.FS && isDropped && !context.undeleted.has(id));
    const isPrimary =
      isFileTreeId(id) || id === TreeId.QUOTA || id === TreeId.RAID_STRIPE || (id === TreeId.CSUM && !dropsChecksums);
    if (isDeleted) notes.add('fix', `finished the deletion of the ${treeName(id)}`);
    else if (!isPrimary && !DERIVED_TREES.includes(id) && id !== TreeId.CSUM)
      notes.add('fix', `removed the ${treeName(id)}, which Linux does not know`);
    if (isDeleted || !isPrimary || forest.findRoot(id)) abandoned.push(root);
    else plant(root, knownAt);
  }
  for (const root of abandoned) fixer.keepBlocks(root.key.objectid, rootPointer(root.item));

  for (const id of soughtTrees(context, named)) {
    const isWanted =
      id === TreeId.CSUM
        ? !dropsChecksums
        : (id === TreeId.RAID_STRIPE || isSubvolumeId(id)) && !abandoned.some((root) => root.key.objectid === id);
    const isSought = isWanted && context.lastChangeOf(id) > 0;
    if (!isSought && !requiredTrees(forest).includes(id)) continue;
    plantTree(context, id);
    const root = forest.findRoot(id);
    if (isSought && root)
      plant({ ...root, item: { ...root.item, generation: 0, lastSnapshot: volume.superblock.generation } }, 0);
    if (isSubvolumeId(id))
      notes.add(isSought ? 'doubt' : 'loss', isSought ? 'its root was found by a scan' : 'nothing is left of it', {
        tree: id,
      });
    if (id === TreeId.CSUM) context.mayLackChecksums = true;
  }
}
