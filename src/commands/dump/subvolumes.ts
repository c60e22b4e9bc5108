import { DumpCommand } from '../../cli/bases/dump-command.js';
import { imageArg, imageFlags, jsonFlag } from '../../cli/flags/image-flags.js';
import { printSubvolumes } from '../../cli/reports/subvolume-table.js';
import { listSubvolumes } from '../../core/fs/subvolume/list.js';

export default class DumpSubvolumes extends DumpCommand {
  static override summary = 'List the subvolumes and snapshots as of the last commit';
  static override description =
    'The top-level subvolume is listed too, and so are deleted ones whose space is not yet freed. With --json it ' +
    'prints one object a line, with the UUIDs.';
  static override examples = [{ description: 'All subvolumes', command: 'btrkit dump subvolumes disk.img' }];
  static override args = { image: imageArg };
  static override flags = { ...jsonFlag, ...imageFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(DumpSubvolumes);
    const subvolumes = this.withImage(args.image, flags, 'roots', (forest) => listSubvolumes(forest, this.onDamage));
    printSubvolumes(subvolumes, flags.json === true);
  }
}
