import * as Flags from '@oclif/core/flags';
import { refuseRepairFlags, RepairCommand, repairFlags } from '../cli/bases/repair-command.js';
import { checkFlags, checkOptions } from '../cli/bases/check-command.js';
import { imageArg, imageFlags, imageSource } from '../cli/flags/image-flags.js';

export default class Scrub extends RepairCommand {
  static override summary = 'Verify every copy of all data and metadata, and heal bad ones';
  static override description = `Reads each superblock, each mirror of each tree block and of all file data, and the \
parity, and lists the damaged files by path and range. Unlike check, it does not ask whether the trees agree.`;
  static override examples = [
    { description: 'Find the files that a failing disk has damaged', command: 'btrkit scrub disk.img' },
    {
      description: 'Heal one half of a mirror from the other',
      command: 'btrkit scrub --repair /dev/sdb --device /dev/sdc',
    },
  ];
  static override args = { image: imageArg };
  static override flags = {
    repair: Flags.boolean({ summary: 'Rewrite each bad copy from a good one, or from parity' }),
    ...repairFlags,
    ...checkFlags,
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Scrub);
    const source = imageSource(args.image, flags);
    const scope = { readData: true, copiesOnly: true };
    if (flags.repair) return this.repair(source, scope, { ...flags, verbose: true });
    refuseRepairFlags(flags);
    const report = this.examine(source, { ...checkOptions(flags), ...scope });
    this.conclude('scrub', source, report, { ...flags, verbose: true });
  }
}
