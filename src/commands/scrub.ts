import * as Flags from '@oclif/core/flags';
import { repair } from '../cli/bases/repair-command.js';
import { checkFlags, examine } from '../cli/bases/check-command.js';
import { command } from '../cli/command.js';
import { imageArg, imageFlags } from '../cli/flags/image-flags.js';

export default command({
  summary: 'Verify every copy of all data and metadata, and heal bad ones',
  description: `Reads each superblock, each mirror of each tree block and of all file data, and the \
parity, and lists the damaged files by path and range. Unlike check, it does not ask whether the trees agree.`,
  examples: [
    { description: 'Find the files that a failing disk has damaged', command: 'btrkit scrub disk.img' },
    {
      description: 'Heal one half of a mirror from the other',
      command: 'btrkit scrub --repair /dev/sdb --device /dev/sdc',
    },
  ],
  args: { image: imageArg },
  flags: {
    repair: Flags.boolean({ summary: 'Rewrite each bad copy from a good one, or from parity' }),
    ...checkFlags,
    ...imageFlags,
  },
  run(context, { flags }) {
    const scope = { readData: true, copiesOnly: true };
    if (flags.repair) return repair(context, scope, { ...flags, verbose: true });
    return examine(context, 'scrub', scope, { ...flags, verbose: true });
  },
});
