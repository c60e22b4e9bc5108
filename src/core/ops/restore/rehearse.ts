// Reads the tree blocks that a restore will need, at a small part of its cost.
import type { ByteString } from '../../base/byte-string.js';
import { BtrkitError } from '../../base/errors.js';
import type { U64 } from '../../base/numbers.js';
import { ItemType, TreeId } from '../../format/key.js';
import { sectorsOf, storedExtents } from '../../fs/read/extent-map.js';
import type { FileSystem } from '../../fs/read/file-system.js';
import { findSubvolume } from '../../fs/subvolume/find.js';
import { touchTrees } from '../../session/view.js';
import { ChecksumItems } from '../../tree/checksum-items.js';
import type { Forest } from '../../tree/forest.js';
import { mereCopies } from './mere-copies.js';
import { Selection, type SelectionOptions } from './selection.js';

function subvolumesFrom(forest: Forest, top: U64): U64[] {
  const ids = new Set([top]);
  for (const id of ids)
    for (const { key } of forest.tree(TreeId.ROOT).itemsOfType(id, ItemType.ROOT_REF)) ids.add(key.offset);
  return [...ids];
}

function touchMatches(fs: FileSystem, options: SelectionOptions): void {
  const checksums = new ChecksumItems(fs.forest.tree(TreeId.CSUM));
  for (const { node } of new Selection(fs, options).visits(
    fs.top(),
    () => {},
    () => true,
  )) {
    if (fs.forest.blocks.firstLoss) return;
    for (const extent of node.kind === 'dir' ? [] : storedExtents(node.subvolume, node.inode)) {
      const { start, end } = sectorsOf(extent, fs.forest.volume.sectorSize);
      if (extent.kind === 'regular') Array.from(checksums.runs(start, end));
    }
  }
}

/** It leaves a lost block in `firstLoss`. Any other fault is met again, and reported, by the restore itself. */
export function rehearseRestore(fs: FileSystem, options: SelectionOptions, subvolume: ByteString | undefined): void {
  const { forest } = fs;
  try {
    if (subvolume !== undefined) fs.topId = findSubvolume(forest, subvolume);
    if (options.globs.length > 0) return touchMatches(fs, options);
    const leftOut = options.snapshots ? new Set<U64>() : mereCopies(forest);
    const ids = subvolumesFrom(forest, fs.topId).filter((id) => id === fs.topId || !leftOut.has(id as number));
    // One subvolume may have only a small part of all checksums.
    touchTrees(forest, [TreeId.ROOT, ...ids, ...(fs.topId === TreeId.FS ? [TreeId.CSUM] : [])]);
  } catch (error) {
    if (!(error instanceof BtrkitError)) throw error;
  }
}
