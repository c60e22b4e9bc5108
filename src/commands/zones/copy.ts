import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { noteChangeMade, noteDryRun } from '../../cli/change-made.js';
import { command, exitWithDamage } from '../../cli/command.js';
import { dryRunFlag, jsonFlag } from '../../cli/flags/image-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import { copyZones } from '../../core/ops/zones/copy.js';

export default command({
  summary: 'Copy a zoned file system between a drive and an image, zone by zone',
  description: `A file becomes a sparse image with the geometry of the source, and gets its zone report. A drive must have zones of the same size; if they differ otherwise, the file system is fitted to them, or refused before anything is written.

The superblocks are copied last. Sectors that cannot be read become zeros, and make the exit code 1.`,
  examples: [
    { description: 'Save a drive', command: 'btrkit zones copy /dev/nvme0n2 zoned.img' },
    { description: 'Put it back', command: 'btrkit zones copy --force zoned.img /dev/nvme0n2' },
  ],
  args: {
    source: Args.string({ description: 'a zoned drive or a zoned image', required: true }),
    target: Args.string({ description: 'a zoned drive, or a file to make', required: true }),
  },
  flags: {
    force: Flags.boolean({ char: 'f', summary: 'Overwrite a target that is not empty' }),
    ...dryRunFlag,
    ...jsonFlag,
  },
  run({ observer }, { args, flags }) {
    const { zones, bytes, unreadableBytes } = copyZones(
      args.source,
      args.target,
      { ...flags, dryRun: flags['dry-run'] },
      observer,
    );
    noteChangeMade();
    if (flags.json) printJson({ zones, bytes: String(bytes), unreadableBytes: String(unreadableBytes) });
    else print(`Copied ${formatSize(bytes)} in ${plural(zones, 'zone')}.`);
    noteDryRun();
    if (unreadableBytes > 0) exitWithDamage();
  },
});
