import { Flags } from '@oclif/core';
import { CheckCommand, checkFlags, checkOptions } from '../cli/check-command.js';
import { printQuotaGroups } from '../cli/check-report.js';
import { imageArg, imageFlags, imageSource } from '../cli/flags.js';

const START_GROUP = { helpGroup: 'IMAGE' };

export default class Check extends CheckCommand {
  static override summary = 'Check the file system, and explain what is wrong';
  static override description = `Verifies the superblocks, every mirror of every tree block, each item, all references, \
free space, checksum items, inodes and their names, subvolumes, quotas, zones and the fsync log. It writes nothing.

Findings are grouped by cause, with the files that they concern. The report ends with a verdict and the command to run \
next. Harmless leftovers are warnings and exit with 0; damage exits with 1. btrkit-problems(7) lists every code.`;
  static override examples = [
    { description: 'Check the metadata', command: 'btrkit check disk.img' },
    {
      description: 'Verify all file data too, on two devices',
      command: 'btrkit check --check-data-csum /dev/sdb --device /dev/sdc',
    },
    { description: 'List the codes of all findings', command: 'btrkit check --json disk.img | jq -r .findings[].code' },
  ];
  static override args = { image: imageArg };
  static override flags = {
    'check-data-csum': Flags.boolean({ summary: 'Verify file data too: every mirror, and the parity' }),
    readonly: Flags.boolean({ summary: 'Write nothing; this is the default' }),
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
    super: { ...imageFlags.super, char: 's' as const },
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Check);
    const recovery = {
      superblock: flags.super,
      backup: flags.backup,
      root: flags['tree-root'] ?? flags.root,
      chunkRoot: flags['chunk-root'],
    };
    const source = { ...imageSource(args.image, flags), recovery };
    const report = this.examine(source, { ...checkOptions(flags), readData: flags['check-data-csum'] });
    if (flags['qgroup-report'] && !flags.json) printQuotaGroups(report.quotaGroups);
    this.conclude('check', source, report, flags);
  }
}
