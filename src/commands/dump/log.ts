import { dumpCommand } from '../../cli/bases/dump-command.js';
import { print } from '../../cli/terminal/output.js';
import { printDump, treeDumpFlags } from '../../cli/bases/tree-dump-command.js';
import { hasLog } from '../../core/log/log-trees.js';

export default dumpCommand({
  summary: 'Print the items of the fsync log',
  description:
    'Prints the tree that lists the logs, then the log of each subvolume, as `dump tree` would. ' +
    '`btrkit replay --dry-run` tells by path what they will do.',
  examples: [{ description: 'What was fsynced after the last commit', command: 'btrkit dump log crashed.img' }],
  flags: treeDumpFlags,
  run(context, { flags }) {
    printDump(context, flags, 'chunks', (dump, forest) => {
      if (!hasLog(forest) && !flags.json) print('The file system has no fsync log.');
      return dump.logs();
    });
  },
});
