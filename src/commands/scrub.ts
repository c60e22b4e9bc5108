import { CheckCommand, checkFlags, checkOptions } from '../cli/check-command.js';
import { imageArg, imageFlags, imageSource } from '../cli/flags.js';

export default class Scrub extends CheckCommand {
  static override summary = 'Verify every copy of all data and metadata';
  static override description = `Reads each superblock, each mirror of each tree block and of all file data, and the \
parity, and lists the damaged files by path and range. Unlike check, it does not ask whether the trees agree.`;
  static override examples = [
    { description: 'Find the files that a failing disk has damaged', command: 'btrkit scrub disk.img' },
    { description: 'Verify both halves of a mirror', command: 'btrkit scrub /dev/sdb --device /dev/sdc' },
  ];
  static override args = { image: imageArg };
  static override flags = { ...checkFlags, ...imageFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Scrub);
    const source = imageSource(args.image, flags);
    const report = this.examine(source, { ...checkOptions(flags), readData: true, copiesOnly: true });
    this.conclude('scrub', source, report, { ...flags, verbose: true });
  }
}
