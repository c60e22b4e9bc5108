import { unixError } from '../base/errors.js';
import { GroupFlag } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { BackupRoots, setSystemChunks, type Superblock } from '../format/superblock.js';
import type { Forest } from '../tree/forest.js';

function backupOf(forest: Forest, superblock: Superblock): BackupRoots {
  const [extent, fs, dev, csum] = [TreeId.EXTENT, TreeId.FS, TreeId.DEV, TreeId.CSUM].map(
    (id) => forest.findRoot(id)?.item,
  );
  return BackupRoots.create({
    treeRoot: superblock.root,
    treeRootGeneration: superblock.generation,
    treeRootLevel: superblock.rootLevel,
    chunkRoot: superblock.chunkRoot,
    chunkRootGeneration: superblock.chunkRootGeneration,
    chunkRootLevel: superblock.chunkRootLevel,
    extentRoot: extent?.address,
    extentRootGeneration: extent?.generation,
    extentRootLevel: extent?.level,
    fsRoot: fs?.address,
    fsRootGeneration: fs?.generation,
    fsRootLevel: fs?.level,
    devRoot: dev?.address,
    devRootGeneration: dev?.generation,
    devRootLevel: dev?.level,
    csumRoot: csum?.address,
    csumRootGeneration: csum?.generation,
    csumRootLevel: csum?.level,
    totalBytes: superblock.totalBytes,
    bytesUsed: superblock.bytesUsed,
    deviceCount: superblock.deviceCount,
  });
}

/** `draft` made to point at the forest's trees, which have been written, and at no log. */
export function nextSuperblock(forest: Forest, draft: Superblock, growth: number): Superblock {
  const { generation, volume } = forest;
  const root = forest.tree(TreeId.ROOT).root;
  const chunkRoot = forest.tree(TreeId.CHUNK).root;
  const next: Superblock = {
    ...draft,
    generation,
    root: root.address,
    rootLevel: root.level,
    chunkRoot: chunkRoot.address,
    chunkRootLevel: chunkRoot.level,
    chunkRootGeneration: chunkRoot.generation,
    logRoot: 0,
    logRootLevel: 0,
    logRootTransid: 0,
    bytesUsed: draft.bytesUsed + growth,
    // Linux scans for UUIDs again if this lags behind.
    uuidTreeGeneration: draft.uuidTreeGeneration === draft.generation ? generation : draft.uuidTreeGeneration,
  };
  const systemChunks = [...volume.chunks].filter(({ type }) => type & GroupFlag.SYSTEM);
  if (!setSystemChunks(next, systemChunks)) throw unixError('ENOSPC', "the superblock's list of system chunks");
  const newest = draft.backups.findIndex(
    (backup) => backup.treeRoot !== 0 && backup.treeRootGeneration === draft.generation,
  );
  next.backups = draft.backups.with((newest + 1) % draft.backups.length, backupOf(forest, next));
  return next;
}
