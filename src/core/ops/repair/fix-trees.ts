// One round of repair: mends the primary trees in memory, rebuilds the others, and commits.
import { ItemType, key } from '../../format/key.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { isFixedBy } from '../check/report/problems.js';
import { fixPrimaryTrees } from './blocks/fix-roots.js';
import type { RepairContext } from './context.js';
import { fixChecksums } from './data/fix-checksums.js';
import { fixStripeExtents } from './data/fix-stripe-extents.js';
import { InodeFixer } from './files/fix-inodes.js';
import { fixSubvolumeLinks } from './files/fix-subvolumes.js';
import { keepLog } from './files/replay-log.js';
import { fixChunkMap, rebuildDeviceTrees } from './space/fix-chunks.js';
import { rebuildAndCommit } from './space/rebuild.js';

export interface Rebuilds {
  readonly initChecksumTree?: boolean;
  readonly initExtentTree?: boolean;
  readonly clearSpaceCache?: 'v1' | 'v2';
}

function fixInodes(context: RepairContext): void {
  const { forest } = context;
  for (const { tree, inode, name } of context.findings.filter(({ code }) => isFixedBy(code, 'inodes')))
    if (tree !== undefined && inode !== undefined && !name?.isSubvolume) context.suspects.add(tree, inode);
  for (const id of context.fileTrees) {
    if (!forest.tree(id).get(key(TOP_FOLDER, ItemType.INODE_ITEM))) context.suspects.add(id, TOP_FOLDER);
    const suspects = context.suspects.inodesOf(id);
    if (suspects.size > 0) new InodeFixer(context, id).fix(suspects);
  }
}

export function fixTrees(context: RepairContext, rebuilds: Rebuilds): void {
  const { forest, volume } = context;
  const devices = fixChunkMap(context);
  // A commit on top of an older root must still be newer than any block or superblock that is left over.
  forest.skipGenerationsTo(context.before.checker.maxGeneration);
  fixPrimaryTrees(context, { dropsChecksums: rebuilds.initChecksumTree });
  fixInodes(context);
  rebuildDeviceTrees(context, devices);
  fixSubvolumeLinks(context);
  const reserved = keepLog(context);
  fixStripeExtents(context);
  fixChecksums(context);
  if (volume.recovery.rootTree?.fault)
    context.notes.add(
      'loss',
      `the root tree is that of generation ${volume.recovery.rootTree.generation}: any later change is gone, with any fsync log`,
    );
  rebuildAndCommit(context, {
    chunkTreeUuid: devices.chunkTreeUuid,
    reserved,
    dropsFreeSpaceTree: rebuilds.clearSpaceCache === 'v2',
  });
}
