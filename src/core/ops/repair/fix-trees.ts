// One round of repair: mends the primary trees in memory, rebuilds the others, and commits.
import type { ProblemCode } from '../check/report/problems.js';
import { ItemType, key } from '../../format/key.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { mendChecksums } from './data/fix-checksums.js';
import { mendChunkMap, rebuildDeviceTrees } from './space/fix-chunks.js';
import { InodeMender } from './files/fix-inodes.js';
import { keepLog } from './files/replay-log.js';
import { mendPrimaryTrees } from './blocks/fix-roots.js';
import { mendSubvolumeLinks } from './files/fix-subvolumes.js';
import { rebuildAndCommit } from './space/rebuild.js';
import type { Workshop } from './context.js';

export interface Rebuilds {
  readonly initChecksumTree?: boolean;
  readonly initExtentTree?: boolean;
  readonly clearSpaceCache?: 'v1' | 'v2';
}

const INODE_PROBLEMS: ProblemCode[] = [
  'top-folder',
  'inode-missing',
  'inode-kind',
  'name-mismatch',
  'entry-type',
  'link-count',
  'orphan-missing',
  'folder-loop',
  'folder-size',
  'byte-count',
  'file-extent-overlap',
  'file-hole',
  'checksum-missing',
];

function mendInodes(workshop: Workshop): void {
  const { forest } = workshop;
  for (const { tree, inode, name } of workshop.found(...INODE_PROBLEMS))
    if (tree !== undefined && inode !== undefined && !name?.isSubvolume) workshop.suspects.add(tree, inode);
  for (const id of workshop.fileTrees) {
    if (!forest.tree(id).get(key(TOP_FOLDER, ItemType.INODE_ITEM))) workshop.suspects.add(id, TOP_FOLDER);
    const suspects = workshop.suspects.inodesOf(id);
    if (suspects.size > 0) new InodeMender(workshop, id).mend(suspects);
  }
}

export function mendTrees(workshop: Workshop, rebuilds: Rebuilds): void {
  const { forest, volume } = workshop;
  const devices = mendChunkMap(workshop);
  // A commit on top of an older root must still be newer than any block or superblock that is left over.
  forest.skipGenerationsTo(workshop.before.rules.maxGeneration);
  mendPrimaryTrees(workshop, { dropsChecksums: rebuilds.initChecksumTree });
  mendInodes(workshop);
  rebuildDeviceTrees(workshop, devices);
  mendSubvolumeLinks(workshop);
  const reserved = keepLog(workshop);
  mendChecksums(workshop);
  if (volume.recovery.rootTree?.fault)
    workshop.notes.add(
      'loss',
      `the root tree is that of generation ${volume.recovery.rootTree.generation}: any later change is gone, with any fsync log`,
    );
  rebuildAndCommit(workshop, {
    chunkTreeUuid: devices.chunkTreeUuid,
    reserved,
    dropsFreeSpaceTree: rebuilds.clearSpaceCache === 'v2',
  });
}
