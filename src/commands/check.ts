import * as Flags from '@oclif/core/flags';
import { repair } from '../cli/bases/repair-command.js';
import { checkFlags, examine } from '../cli/bases/check-command.js';
import { command } from '../cli/command.js';
import { imageArg, imageFlags, scanFlag, SUPER_COPY } from '../cli/flags/image-flags.js';

const START_GROUP = { helpGroup: 'IMAGE' };

export default command({
  summary: 'Check the file system, explain what is wrong, and repair it',
  description: `Verifies the superblocks, every mirror of every tree block, each item, all references, \
free space, checksum items, inodes and their names, subvolumes, quotas, zones and the fsync log. Without --repair it writes nothing.

Findings are grouped by cause, with the files that they concern. The report ends with a verdict and the command to run \
next. Harmless leftovers are warnings and exit with 0; damage exits with 1. btrkit-problems(7) lists every code.

A repair is tried in memory first, and written only if the result is better and no file reads worse than \`restore\` reads it now. It always keeps an undo \
file, and lists by path what is lost.`,
  examples: [
    { description: 'Check the metadata', command: 'btrkit check disk.img' },
    {
      description: 'Verify all file data too, on two devices',
      command: 'btrkit check --check-data-csum /dev/sdb --device /dev/sdc',
    },
    { description: 'See what a repair would do', command: 'btrkit check --repair --dry-run disk.img' },
    { description: 'Repair it', command: 'btrkit check --repair --undo-file disk.undo disk.img' },
    { description: 'List the codes of all findings', command: 'btrkit check --json disk.img | jq -r .findings[].code' },
  ],
  args: { image: imageArg },
  flags: {
    'check-data-csum': Flags.boolean({ summary: 'Verify file data too: every mirror, and the parity' }),
    readonly: Flags.boolean({
      summary: 'Write nothing; this is the default',
      exclusive: ['repair', 'init-csum-tree', 'init-extent-tree', 'clear-space-cache'],
    }),
    repair: Flags.boolean({ summary: 'Mend what is found' }),
    'init-csum-tree': Flags.boolean({ summary: 'Repair, and compute all checksums anew from the data as it is' }),
    'init-extent-tree': Flags.boolean({ summary: 'Repair, and rebuild the extent tree even if it seems sound' }),
    'clear-space-cache': Flags.option({
      summary: 'Repair, and remove space cache v1 or the free space tree (v2)',
      options: ['v1', 'v2'] as const,
    })(),
    progress: Flags.boolean({ char: 'p', summary: 'Show progress even if standard error is no terminal' }),
    'qgroup-report': Flags.boolean({ char: 'Q', summary: 'Print the quota numbers, as counted and as on disk' }),
    backup: Flags.boolean({
      ...START_GROUP,
      char: 'b',
      summary: 'Use the newest backup root that can be read',
      exclusive: ['tree-root', 'root'],
    }),
    'tree-root': Flags.integer({
      ...START_GROUP,
      char: 'r',
      summary: 'The same as --root',
      helpValue: 'ADDRESS',
      min: 1,
      exclusive: ['root'],
    }),
    'chunk-root': Flags.integer({
      ...START_GROUP,
      summary: 'Use the chunk tree whose root is here',
      helpValue: 'ADDRESS',
      min: 1,
    }),
    ...checkFlags,
    ...imageFlags,
    ...scanFlag,
    super: Flags.integer({ ...START_GROUP, ...SUPER_COPY, char: 's' }),
  },
  run(context, { flags }) {
    const readData = flags['check-data-csum'];
    const rebuilds = {
      initChecksumTree: flags['init-csum-tree'],
      initExtentTree: flags['init-extent-tree'],
      clearSpaceCache: flags['clear-space-cache'],
    };
    const repairs = flags.repair || Object.values(rebuilds).some(Boolean);
    return repairs ? repair(context, { ...rebuilds, readData }, flags) : examine(context, 'check', { readData }, flags);
  },
});
