import { BtrkitCommand } from '../cli/command.js';
import { imageArg, imageFlags, imageSource } from '../cli/flags.js';
import { beginTransaction } from '../core/log/open.js';
import { openImage } from '../core/tree/open-forest.js';

export default class Replay extends BtrkitCommand {
  static override summary = 'Apply the fsync log, as Linux would at mount';
  static override args = { image: imageArg };
  static override flags = { ...imageFlags };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Replay);
    const forest = openImage(imageSource(args.image, flags), 'write', this.observer);
    beginTransaction(forest).commit();
  }
}
