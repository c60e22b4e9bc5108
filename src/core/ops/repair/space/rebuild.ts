// Builds the extent, free space, block group, UUID and quota accounts from the mended primary trees, and commits.
import type { Occupancy } from '../../../alloc/occupancy.js';
import type { Uuid } from '../../../base/environment.js';
import { DamageError } from '../../../base/errors.js';
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { reference } from '../../../format/extent-items.js';
import { CompatRo, hasFeature, Incompat } from '../../../format/features.js';
import { isFileTreeId, ItemType, TreeId } from '../../../format/key.js';
import { SimpleQuotaStatus } from '../../../format/space-items.js';
import { DraftBlock } from '../../../format/tree-block.js';
import { soundSuperblock } from '../../../format/tree-checker/superblock-faults.js';
import { DERIVED_TREES, plantTree } from '../../../fs/recovery/blocks/fix-roots.js';
import { encodeSubvolumeIds, putDefaultSubvolume } from '../../../fs/subvolume/roots.js';
import { Derivation, type DerivedExtent } from '../../../refs/derivation.js';
import { QuotaCount, uuidEntriesOf } from '../../../refs/derived-accounts.js';
import { newExtentRecord } from '../../../refs/extent-tree.js';
import { DATA_LEVEL, extentOfBlock } from '../../../refs/pointers.js';
import { isSimpleMode } from '../../../refs/quotas.js';
import { Transaction } from '../../../transaction/transaction.js';
import { DATA_TREES, forgetData } from '../../../tree/data-trees.js';
import { rootPointer } from '../../../tree/forest.js';
import type { RepairContext } from '../context.js';
import { moveMisplacedData } from '../data/move-data.js';
import { fixQuotaTree, storeQuotaUsage } from './rebuild-quotas.js';

export interface RebuildOptions {
  readonly chunkTreeUuid: Uuid;
  /** What a log reaches. */
  readonly reserved: RangeSet;
  /** Go on without a free space tree. */
  readonly dropsFreeSpaceTree: boolean;
}

const FREE_SPACE_BITS = CompatRo.FREE_SPACE_TREE | CompatRo.FREE_SPACE_TREE_VALID;

/** Those of commits that the superblock does not know, and every version of the trees that have lost something. */
function keepRecoverableBlocks(context: RepairContext): void {
  const { volume, notes } = context;
  const losers = [...notes.treesWithLoss];
  const isRootLost = losers.some((tree) => tree === undefined || tree === TreeId.ROOT);
  const owners = new Set(
    losers.flatMap((tree) => [TreeId.ROOT, ...DATA_TREES, ...context.lineageOf(tree ?? TreeId.ROOT).keys()]),
  );
  for (const { address, generation, owner } of context.scanned.index) {
    const isWanted = isRootLost ? !DERIVED_TREES.includes(owner) : owners.has(owner);
    if (isWanted || generation > volume.superblock.generation) context.keep(address, volume.nodeSize);
  }
}

/** Free is only what neither a pointer nor the old extent tree knows of, and no recovery could use. */
function occupancyOf(context: RepairContext): Occupancy {
  for (const { address, length } of context.oldExtents.within({ start: 0, end: Infinity }))
    context.keep(address, length);
  keepRecoverableBlocks(context);
  const used = new RangeSet();
  for (const page of context.used.pages()) for (let at = 0; at < page.length; at += 2) used.add(page[at], page[at + 1]);
  context.used.close();
  return { freeSpace: ({ start, length }) => new RangeSet(used.gaps(start, start + length)), verifyFree() {} };
}

function plantDerivedTrees(context: RepairContext, dropsFreeSpaceTree: boolean): void {
  const { forest, volume } = context;
  const { compatRo } = volume.superblock;
  const hasGroupTree = hasFeature(compatRo, CompatRo.BLOCK_GROUP_TREE);
  const hasFreeSpaceTree = hasGroupTree || (hasFeature(compatRo, CompatRo.FREE_SPACE_TREE) && !dropsFreeSpaceTree);
  volume.superblock = {
    ...volume.superblock,
    compatRo: (Number(compatRo) & ~FREE_SPACE_BITS) | (hasFreeSpaceTree ? FREE_SPACE_BITS : 0),
  };
  plantTree(context, TreeId.EXTENT);
  plantTree(context, TreeId.UUID);
  if (hasFreeSpaceTree) plantTree(context, TreeId.FREE_SPACE);
  if (hasGroupTree) plantTree(context, TreeId.BLOCK_GROUP);
  for (const { key, ids } of uuidEntriesOf(forest.roots())) forest.tree(TreeId.UUID).put(key, encodeSubvolumeIds(ids));
}

class ExtentLoader {
  constructor(
    private readonly context: RepairContext,
    private readonly transaction: Transaction,
    /** Under simple quotas, the generation from which extents have owners. */
    private readonly ownedSince: number | undefined,
  ) {}

  /** Returns what quotas need to know of it. */
  add(
    extent: Pick<DerivedExtent, 'address' | 'length' | 'level' | 'generation' | 'owner' | 'isFullBackref' | 'refs'>,
  ): { generation: number; quotaOwner?: U64 } {
    const { forest, oldExtents } = this.context;
    const { address, length, level, owner } = extent;
    const old = level === DATA_LEVEL ? oldExtents.data(address, length) : undefined;
    const generation = Math.min(Math.max(old?.generation ?? extent.generation, 1), forest.generation);
    const quotaOwner = old ? old.quotaOwner : generation >= (this.ownedSince ?? Infinity) ? owner : undefined;
    const record = newExtentRecord(forest.volume, extent, {
      generation,
      quotaOwner,
      isFullBackref: extent.isFullBackref,
    });
    this.transaction.loadExtent(record, extent.refs);
    return record.item;
  }
}

/** Returns the ranges that hold data. */
function loadExtents(context: RepairContext, transaction: Transaction, status: Buffer | undefined): RangeSet {
  const { forest, volume } = context;
  const isSimple = status && isSimpleMode(status);
  const loader = new ExtentLoader(
    context,
    transaction,
    isSimple ? SimpleQuotaStatus.decode(status).enabledGeneration : undefined,
  );
  const roots = [...forest.roots()].filter(({ key }) => isFileTreeId(key.objectid));
  const derivation = Derivation.of(
    forest,
    roots.map((root) => ({ id: root.key.objectid, pointer: rootPointer(root.item), root })),
    context.spill,
  );
  const quotas = status && new QuotaCount(derivation.sets, status);
  const data = new RangeSet();
  let end = 0;
  for (const extent of derivation.extents()) {
    if (extent.address < end)
      throw new DamageError(`two extents overlap at address ${extent.address}, and nothing tells which is right`);
    end = extent.address + extent.length;
    const item = loader.add(extent);
    quotas?.add(extent, item);
    if (extent.level === DATA_LEVEL) data.add(extent.address, end);
    volume.observer.progress('Rebuilding the extent tree', end, volume.chunks.end, 'bytes');
  }
  if (quotas) storeQuotaUsage(forest, quotas.usage(forest.tree(TreeId.QUOTA)));
  derivation.close();

  // Of the other trees, only these keep blocks. Their drafts are left to the commit.
  for (const tree of DATA_TREES.flatMap((id) => (forest.findRoot(id) ? forest.tree(id) : []))) {
    tree.departed = [];
    for (const block of tree.walk()) {
      if (block instanceof DraftBlock) continue;
      const refs = [reference(ItemType.TREE_BLOCK_REF, tree.id)];
      loader.add({ ...extentOfBlock(block), generation: block.generation, owner: tree.id, isFullBackref: false, refs });
    }
  }
  return data;
}

export function rebuildAndCommit(
  context: RepairContext,
  { chunkTreeUuid, reserved, dropsFreeSpaceTree }: RebuildOptions,
): void {
  const { forest, volume } = context;
  volume.superblock = soundSuperblock(volume.superblock, volume.chunks);
  plantDerivedTrees(context, dropsFreeSpaceTree);
  const status = fixQuotaTree(forest);
  const transaction = new Transaction(forest, { occupancy: occupancyOf(context), reserved, chunkTreeUuid });
  for (const chunk of volume.chunks) transaction.groups.add(chunk);
  moveMisplacedData(context, transaction);
  for (const tree of forest.changedTrees().filter(({ id }) => isFileTreeId(id))) {
    transaction.writeUncounted(tree);
    transaction.updateRootItem(tree);
  }

  const data = loadExtents(context, transaction, status);
  for (const { start, end } of [...data.gaps(0, Number.MAX_SAFE_INTEGER)]) forgetData(forest, start, end);
  if (context.hasLostDefault) putDefaultSubvolume(transaction, TreeId.FS);

  const { superblock } = transaction;
  const devices = [...forest.devItems().values()];
  superblock.bytesUsed = 0;
  superblock.deviceCount = devices.length;
  superblock.totalBytes = devices.reduce((sum, { totalBytes }) => sum + totalBytes, 0);
  superblock.uuidTreeGeneration = superblock.generation;
  // Space cache v1 is gone. Any value but zero tells Linux that it is still wanted.
  if (superblock.cacheGeneration !== 0) superblock.cacheGeneration = MAX_U64;
  if (hasFeature(superblock.compatRo, CompatRo.BLOCK_GROUP_TREE)) transaction.useFeature(Incompat.NO_HOLES);
  if (status && isSimpleMode(status)) transaction.useFeature(Incompat.SIMPLE_QUOTA);
  transaction.commit();
  context.notes.add('fix', 'rebuilt the extent, free space, device, UUID and quota accounts from the other trees');
}
