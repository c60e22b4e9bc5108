import { unixError } from '../base/errors.js';
import { GroupFlag } from '../format/chunk-items.js';
import { TreeId } from '../format/key.js';
import { BackupRoots, setSystemChunks, type Superblock } from '../format/superblock.js';
import type { BlockPointer } from '../format/tree-block.js';
import { chunkTreePointer, type Forest, rootTreePointer } from '../tree/forest.js';

function backupOf(forest: Forest, superblock: Superblock): BackupRoots {
  const { totalBytes, bytesUsed, deviceCount } = superblock;
  const backup: Partial<BackupRoots> = { totalBytes, bytesUsed, deviceCount };
  const note = (name: 'tree' | 'chunk' | 'extent' | 'fs' | 'dev' | 'csum', root?: BlockPointer): void => {
    backup[`${name}Root`] = root?.address;
    backup[`${name}RootGeneration`] = root?.generation;
    backup[`${name}RootLevel`] = root?.level;
  };
  note('tree', rootTreePointer(superblock));
  note('chunk', chunkTreePointer(superblock));
  note('extent', forest.findRoot(TreeId.EXTENT)?.item);
  note('fs', forest.findRoot(TreeId.FS)?.item);
  note('dev', forest.findRoot(TreeId.DEV)?.item);
  note('csum', forest.findRoot(TreeId.CSUM)?.item);
  return BackupRoots.create(backup);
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
