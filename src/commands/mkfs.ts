import { Flags } from '@oclif/core';
import { BtrkitCommand } from '../cli/command.js';
import { imageArg, imageSource, placeFlags, sizeFlag } from '../cli/flags.js';
import { formatImage } from '../core/mkfs/format-image.js';

export default class Mkfs extends BtrkitCommand {
  static override summary = 'Make a file system';
  static override strict = false;
  static override args = { image: imageArg };
  static override flags = {
    'byte-count': sizeFlag({ char: 'b', summary: 'The size of each device' }),
    label: Flags.string({ char: 'L', summary: 'The label' }),
    uuid: Flags.string({ char: 'U', summary: 'The UUID' }),
    data: Flags.string({ char: 'd', summary: 'The profile of data' }),
    metadata: Flags.string({ char: 'm', summary: 'The profile of metadata' }),
    mixed: Flags.boolean({ char: 'M', summary: 'Keep data and metadata in the same block groups' }),
    checksum: Flags.string({ aliases: ['csum'], summary: 'crc32c, xxhash, sha256 or blake2' }),
    nodesize: sizeFlag({ char: 'n', summary: 'The size of a tree block' }),
    sectorsize: sizeFlag({ char: 's', summary: 'The size of a data block' }),
    features: Flags.string({ char: 'O', multiple: true, multipleNonGreedy: true, summary: 'Turn features on or off' }),
    force: Flags.boolean({ char: 'f', summary: 'Overwrite a file system or a partition table' }),
    quiet: Flags.boolean({ char: 'q', summary: 'Print only errors and warnings' }),
    ...placeFlags,
  };

  async run(): Promise<void> {
    const { argv, flags } = await this.parse(Mkfs);
    const [image, ...device] = argv as string[];
    formatImage(imageSource(image, { ...flags, device }), {
      ...flags,
      size: flags['byte-count'],
      nodeSize: flags.nodesize,
      sectorSize: flags.sectorsize,
      features: [...(flags.features ?? []), flags.mixed ? 'mixed-bg' : ''],
      observer: this.observer,
    });
  }
}
