import type { FileSystem } from '../../core/fs/read/file-system.js';
import { openForReading } from '../../core/session/open.js';
import type { Context } from '../command.js';
import { fileSystemOf, type ReadingFlagValues } from '../flags/file-flags.js';

/** Shows the files as a mount would. */
export function openFileSystem(context: Context, flags: ReadingFlagValues): FileSystem {
  const { forest } = openForReading(context.source, context.observer, { replay: !flags['no-replay'] });
  context.own(forest.volume);
  return fileSystemOf(forest, flags);
}
