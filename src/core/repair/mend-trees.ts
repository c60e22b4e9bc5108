// One round of repair: mends the primary trees in memory, rebuilds the others, and commits.
import type { U64 } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { ProblemCode } from '../check/problems.js';
import { isFileTreeId, ItemType, key } from '../format/key.js';
import { TOP_FOLDER } from '../fs/subvolume.js';
import { describeFault } from '../log/faults.js';
import { hasLog } from '../log/log-trees.js';
import { replayLog } from '../log/replay.js';
import { mendChecksums } from './mend-checksums.js';
import { mendChunkMap, rebuildDeviceTrees } from './mend-chunks.js';
import { InodeMender } from './mend-inodes.js';
import { mendPrimaryTrees } from './mend-roots.js';
import { mendSubvolumeLinks } from './mend-subvolumes.js';
import { rebuildAndCommit } from './rebuild.js';
import type { Workshop } from './workshop.js';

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

/** Returns the addresses that the log reaches. */
function keepLog(workshop: Workshop): RangeSet {
  const { forest, notes } = workshop;
  if (!hasLog(forest)) return new RangeSet();
  const { log } = replayLog(forest, { readData: workshop.hasData });
  notes.add('fix', log.faults.length > 0 ? 'replayed all that is sound in the fsync log' : 'replayed the fsync log');
  for (const fault of log.faults) {
    const { subvolume: tree, inode, range, consequence, stage } = fault;
    notes.add(
      stage === 'names' ? 'fix' : 'loss',
      `the fsync log has a fault, ${describeFault({ ...fault, path: undefined })}; ${consequence}`,
      { tree, inode, range },
    );
    if (stage === 'apply' && tree !== undefined && inode !== undefined) workshop.suspect(tree, inode);
  }
  return log.footprint;
}

function mendInodes(workshop: Workshop): void {
  const { forest } = workshop;
  for (const { tree, inode, name } of workshop.found(...INODE_PROBLEMS))
    if (tree !== undefined && inode !== undefined && !name?.isSubvolume) workshop.suspect(tree, inode);
  const trees: U64[] = [...forest.roots()].map((root) => root.key.objectid).filter(isFileTreeId);
  for (const id of trees) {
    if (!forest.tree(id).get(key(TOP_FOLDER, ItemType.INODE_ITEM))) workshop.suspect(id, TOP_FOLDER);
    const suspects = workshop.suspects.get(id);
    if (suspects) new InodeMender(workshop, id).mend(suspects);
  }
}

export function mendTrees(workshop: Workshop, rebuilds: Rebuilds): void {
  const { forest, volume } = workshop;
  const devices = mendChunkMap(workshop);
  // A commit on top of an older root must still be newer than any block or superblock that is left over.
  forest.skipGenerationsTo(workshop.before.rules.maxGeneration);
  mendPrimaryTrees(workshop, { dropsChecksums: rebuilds.initChecksumTree });
  rebuildDeviceTrees(workshop, devices);
  mendInodes(workshop);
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
