import * as Flags from '@oclif/core/flags';
import { addressFlag } from '../../cli/bases/dump-command.js';
import { command } from '../../cli/command.js';
import { imageArg, imageFlags, jsonFlag, SUPER_COPY } from '../../cli/flags/image-flags.js';
import { printBytes, printJson } from '../../cli/terminal/output.js';
import { closing } from '../../core/base/closing.js';
import { openDevices } from '../../core/device/open-devices.js';
import { superblockCopies } from '../../core/ops/dump/reports/superblock-copies.js';

export default command({
  summary: 'Print superblocks',
  description:
    'The layout is that of `btrfs inspect-internal dump-super`. It reads nothing but the superblocks, and prints ' +
    'one that is invalid too; then it exits 1. With --json it prints one object a line, always in full.',
  examples: [
    { description: 'The first copy', command: 'btrkit dump super disk.img' },
    {
      description: 'All copies, with system chunks and backup roots',
      command: 'btrkit dump super -af disk.img',
    },
  ],
  args: { image: imageArg },
  flags: {
    ...imageFlags,
    all: Flags.boolean({ char: 'a', summary: 'Print every copy', exclusive: ['super', 'bytenr'] }),
    full: Flags.boolean({ char: 'f', summary: 'Print the system chunks and the backup roots too' }),
    super: Flags.integer({ ...SUPER_COPY, char: 's', summary: 'Print copy 0, 1 or 2', exclusive: ['bytenr'] }),
    bytenr: addressFlag({ summary: 'Print the superblock at this offset of the device', helpValue: 'OFFSET' }),
    force: Flags.boolean({ char: 'F', summary: 'Print a copy even if it lacks the btrfs magic' }),
    ...jsonFlag,
  },
  run({ observer, source, onDamage }, { flags }) {
    const choice = { all: flags.all, copy: flags.super, position: flags.bytenr, force: flags.force };
    const devices = openDevices(source, 'read', observer);
    closing(devices, () => {
      for (const device of devices) {
        for (const copy of superblockCopies(device, choice, onDamage)) {
          if (flags.json) printJson(copy.json());
          else printBytes(copy.text(flags.full));
        }
      }
    });
  },
});
