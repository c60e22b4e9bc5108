import { Args } from '@oclif/core';
import type { FileSystem } from '../core/fs/file-system.js';
import { openForReading } from '../core/log/open.js';
import type { Forest } from '../core/tree/forest.js';
import { BtrkitCommand } from './command.js';
import { fileSystemOf, type ReadingFlagValues } from './file-flags.js';
import { imageArg, imageSource } from './flags.js';

export const pathArgs = {
  image: imageArg,
  paths: Args.string({ description: 'paths in the image', required: true, multiple: true, ignoreStdin: true }),
};

/** A command that shows files as a mount would. */
export abstract class ReadingCommand extends BtrkitCommand {
  private forest: Forest | undefined;

  protected openFileSystem(image: string, flags: ReadingFlagValues): FileSystem {
    this.forest = openForReading(imageSource(image, flags), this.observer, { replay: !flags['no-replay'] }).forest;
    return fileSystemOf(this.forest, flags);
  }

  protected override async finally(): Promise<void> {
    await super.finally();
    this.forest?.volume.close();
  }
}
