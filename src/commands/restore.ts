import { Args, Flags } from '@oclif/core';
import { BtrkitCommand } from '../cli/command.js';
import { openFileSystem, readingFlags } from '../cli/file-flags.js';
import { imageArg, imageFlags, imageSource, threadsFlag } from '../cli/flags.js';
import { display } from '../core/base/byte-string.js';
import { Restore } from '../core/restore/restore.js';

export default class RestoreCommand extends BtrkitCommand {
  static override summary = 'Copy the files of an image into a folder';
  static override args = { image: imageArg, target: Args.string({ required: true, ignoreStdin: true }) };
  static override flags = {
    snapshots: Flags.boolean({ char: 's', summary: 'Restore snapshots too' }),
    overwrite: Flags.boolean({ char: 'o', summary: 'Replace what the target already has' }),
    ...threadsFlag,
    ...readingFlags,
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(RestoreCommand);
    const fs = openFileSystem(args.image, flags, this.observer);
    const source = imageSource(args.image, flags);
    const restore = new Restore(
      fs,
      { snapshots: flags.snapshots, globs: [] },
      {
        onProblem: ({ path, reason }) => {
          this.observer.warn(`${display(path)}: ${reason}`);
          this.exitWithDamage();
        },
      },
    );
    const destination = { path: args.target, overwrite: flags.overwrite, sources: source.paths };
    restore.toFolder(destination, { source, replay: !flags['no-replay'] }, flags.threads);
  }
}
