import * as Flags from '@oclif/core/flags';
import { addressFlag, DumpCommand } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, imageSource, jsonFlag } from '../../cli/flags/image-flags.js';
import { printBytes, printJson } from '../../cli/terminal/output.js';
import { closing } from '../../core/base/closing.js';
import { openDevices } from '../../core/device/open-devices.js';
import { superblockCopies } from '../../core/ops/dump/reports/superblock-copies.js';

export default class DumpSuper extends DumpCommand {
  static override summary = 'Print superblocks';
  static override description =
    'The layout is that of `btrfs inspect-internal dump-super`. It reads nothing but the superblocks, and prints ' +
    'one that is invalid too; then it exits 1. With --json it prints one object a line, always in full.';
  static override examples = [
    { description: 'The first copy', command: 'btrkit dump super disk.img' },
    {
      description: 'All copies, with system chunks and backup roots',
      command: 'btrkit dump super -af disk.img',
    },
  ];
  static override args = { image: imageArg };
  static override flags = {
    ...imageFlags,
    all: Flags.boolean({ char: 'a', summary: 'Print every copy', exclusive: ['super', 'bytenr'] }),
    full: Flags.boolean({ char: 'f', summary: 'Print the system chunks and the backup roots too' }),
    super: Flags.integer({
      char: 's',
      summary: 'Print copy 0, 1 or 2',
      helpValue: 'N',
      min: 0,
      max: 2,
      exclusive: ['bytenr'],
    }),
    bytenr: addressFlag({ summary: 'Print the superblock at this offset of the device', helpValue: 'OFFSET' }),
    force: Flags.boolean({ char: 'F', summary: 'Print a copy even if it lacks the btrfs magic' }),
    ...jsonFlag,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpSuper);
    const choice = { all: flags.all, copy: flags.super, position: flags.bytenr, force: flags.force };
    const devices = openDevices(imageSource(args.image, flags), 'read', this.observer);
    closing(devices, () => {
      for (const device of devices) {
        for (const copy of superblockCopies(device, choice, this.onDamage)) {
          if (flags.json) printJson(copy.json());
          else printBytes(copy.text(flags.full));
        }
      }
    });
  }
}
