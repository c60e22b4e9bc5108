import { Args } from '@oclif/core';
import type { FileSystem } from '../core/fs/file-system.js';
import { openWith, withLogReplayed } from '../core/log/open.js';
import { openImage } from '../core/tree/open-forest.js';
import { BtrkitCommand } from './command.js';
import { fileSystemOf, type ReadingFlagValues } from './file-flags.js';
import { imageArg, imageSource } from './flags.js';

export const pathArgs = {
  image: imageArg,
  paths: Args.string({ description: 'paths in the image', required: true, multiple: true, ignoreStdin: true }),
};

/** A command that shows files as a mount would. If damage leaves it with an older state, it exits with 1. */
export abstract class ReadingCommand extends BtrkitCommand {
  private fs: FileSystem | undefined;

  protected openFileSystem(image: string, flags: ReadingFlagValues): FileSystem {
    const onLoss = (): void => this.exitWithDamage();
    return (this.fs = openWith(
      () => openImage(imageSource(image, flags), 'read', this.observer),
      (forest) => fileSystemOf(flags['no-replay'] ? forest : withLogReplayed(forest, onLoss), flags),
    ));
  }

  protected override async finally(): Promise<void> {
    await super.finally();
    this.fs?.forest.volume.close();
  }
}
