import type { FileSystem } from '../../core/fs/read/file-system.js';
import { openForReading } from '../../core/session/open.js';
import type { Forest } from '../../core/tree/forest.js';
import { BtrkitCommand } from '../command.js';
import { fileSystemOf, type ReadingFlagValues } from '../flags/file-flags.js';
import { imageSource } from '../flags/image-flags.js';

/** A command that shows files as a mount would. */
export abstract class ReadingCommand extends BtrkitCommand {
  private forest: Forest | undefined;

  protected openFileSystem(image: string, flags: ReadingFlagValues): FileSystem {
    this.forest = openForReading(imageSource(image, flags), this.observer, { replay: !flags['no-replay'] }).forest;
    return fileSystemOf(this.forest, flags);
  }

  protected override close(): void {
    super.close();
    this.forest?.volume.close();
  }
}
