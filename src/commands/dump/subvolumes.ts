import { dumpCommand, openTrees } from '../../cli/bases/dump-command.js';
import { printSubvolumes } from '../../cli/reports/subvolume-table.js';
import { listSubvolumes } from '../../core/fs/subvolume/list.js';

export default dumpCommand({
  summary: 'List the subvolumes and snapshots as of the last commit',
  description:
    'The top-level subvolume is listed too, and so are deleted ones whose space is not yet freed. With --json it ' +
    'prints one object a line, with the UUIDs.',
  examples: [{ description: 'All subvolumes', command: 'btrkit dump subvolumes disk.img' }],
  run(context, { flags }) {
    const subvolumes = listSubvolumes(openTrees(context, 'roots'), context.onDamage);
    printSubvolumes(subvolumes, flags.json === true);
  },
});
