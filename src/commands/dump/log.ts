import { imageArg } from '../../cli/flags/image-flags.js';
import { print } from '../../cli/terminal/output.js';
import { TreeDumpCommand, treeDumpFlags } from '../../cli/bases/tree-dump-command.js';
import { hasLog } from '../../core/log/log-trees.js';

export default class DumpLog extends TreeDumpCommand {
  static override summary = 'Print the items of the fsync log';
  static override description =
    'Prints the tree that lists the logs, then the log of each subvolume, as `dump tree` would. ' +
    '`btrkit replay --dry-run` tells by path what they will do.';
  static override examples = [
    { description: 'What was fsynced after the last commit', command: 'btrkit dump log crashed.img' },
  ];
  static override args = { image: imageArg };
  static override flags = treeDumpFlags;

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpLog);
    this.printDump(args.image, flags, 'chunks', (dump, forest) => {
      if (!hasLog(forest) && !flags.json) print('The file system has no fsync log.');
      return dump.logs();
    });
  }
}
