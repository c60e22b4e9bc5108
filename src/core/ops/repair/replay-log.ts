// A repair that writes leaves no fsync log behind.
import { RangeSet } from '../../base/ranges.js';
import { SUPERBLOCK_OFFSETS } from '../../format/superblock.js';
import { describeFault } from '../../log/faults.js';
import { hasLog } from '../../log/log-trees.js';
import { replayLog, transactionAfter } from '../../log/replay.js';
import type { Notes } from '../../recovery/notes.js';
import type { Forest } from '../../tree/forest.js';
import { isMetadataDump } from '../../volume/metadata-dump.js';
import type { Volume } from '../../volume/volume.js';
import type { RepairContext } from './context.js';

/** Linux writes the log's address only into the first copy of each device's superblock. */
export function mayHaveLostLog({ members, superblock }: Volume): boolean {
  const isFromMirrors = [...members.values()].every(
    (member) => member.isSeed || member.superblock.offset !== SUPERBLOCK_OFFSETS[0],
  );
  return isFromMirrors && superblock.logRoot === 0;
}

/** On sound trees. Says whether it was done: a log with faults is left to `keepLog`. */
export function commitLog(forest: Forest, notes: Notes): boolean {
  const replay = replayLog(forest, { readData: !isMetadataDump(forest.volume) });
  if (replay.log.faults.length > 0) return false;
  transactionAfter(forest, replay).commit();
  notes.add('fix', 'replayed the fsync log');
  return true;
}

/** On mended trees, in memory. Returns the addresses that the log reaches. */
export function keepLog(context: RepairContext): RangeSet {
  const { forest, notes } = context;
  if (!hasLog(forest)) return new RangeSet();
  const { log } = replayLog(forest, { readData: context.hasData });
  notes.add('fix', log.faults.length > 0 ? 'replayed all that is sound in the fsync log' : 'replayed the fsync log');
  for (const fault of log.faults) {
    const { subvolume: tree, inode, range, consequence, stage } = fault;
    notes.add(
      stage === 'names' ? 'fix' : 'loss',
      `the fsync log has a fault, ${describeFault({ ...fault, path: undefined })}; ${consequence}`,
      { tree, inode, range },
    );
    if (stage === 'apply' && tree !== undefined && inode !== undefined) context.suspects.add(tree, inode);
  }
  return log.footprint;
}
