// One round of repair: mends the primary trees in memory, rebuilds the others, and commits.
import { recoverFiles } from '../../fs/recovery/recover.js';
import type { RepairContext } from './context.js';
import { fixChecksums } from './data/fix-checksums.js';
import { keepLog } from './replay-log.js';
import { fixChunkMap, rebuildDeviceTrees } from './space/fix-chunks.js';
import { rebuildAndCommit } from './space/rebuild.js';

export interface Rebuilds {
  readonly initChecksumTree?: boolean;
  readonly initExtentTree?: boolean;
  readonly clearSpaceCache?: 'v1' | 'v2';
}

export function fixTrees(context: RepairContext, rebuilds: Rebuilds): void {
  const { forest } = context;
  const devices = fixChunkMap(context);
  // The commit must be newer than any block or superblock that is left over.
  forest.skipGenerationsTo(Math.max(context.before.checker.maxGeneration, context.scanned.index.newest + 1));
  recoverFiles(context, { dropsChecksums: rebuilds.initChecksumTree });
  rebuildDeviceTrees(context, devices);
  const reserved = keepLog(context);

  fixChecksums(context);
  rebuildAndCommit(context, {
    chunkTreeUuid: devices.chunkTreeUuid,
    reserved,
    dropsFreeSpaceTree: rebuilds.clearSpaceCache === 'v2',
  });
}
