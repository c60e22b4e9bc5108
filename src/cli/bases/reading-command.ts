import { TreeId, treeName } from '../../core/format/key.js';
import type { FileSystem } from '../../core/fs/read/file-system.js';
import { notesOf } from '../../core/recovery/notes.js';
import { openForReading } from '../../core/session/open.js';
import type { ViewOptions } from '../../core/session/view.js';
import type { Forest } from '../../core/tree/forest.js';
import type { Context } from '../command.js';
import { type ReadingFlagValues, startingAt } from '../flags/file-flags.js';

function pointToScan(forest: Forest): void {
  const loss = notesOf(forest) ? undefined : forest.blocks.firstLoss;
  if (loss?.pointer.firstKey && loss.treeId !== TreeId.LOG)
    forest.volume.observer.warn(`some of the ${treeName(loss.treeId)} is lost`, { remedy: 'scan' });
}

/** Shows the files as a mount would. With `rehearse`, it scans by itself where nothing less will do. */
export function openFileSystem(
  context: Context,
  flags: ReadingFlagValues,
  rehearse?: ViewOptions['rehearse'],
): FileSystem {
  const { source, observer } = context;
  const options: ViewOptions = { replay: !flags['no-replay'], deleted: flags.deleted ? 'all' : undefined, rehearse };
  const mayScan = rehearse !== undefined || flags.deleted;
  const fs = openForReading({ ...source, recovery: { ...source.recovery, mayScan } }, observer, options);
  context.own(fs.forest.volume);
  context.own({ close: () => pointToScan(fs.forest) });
  return startingAt(fs, flags);
}
