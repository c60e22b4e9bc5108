import { Flags } from '@oclif/core';
import { command } from '../../cli/command.js';
import { bytesArg, subvolFlag } from '../../cli/flags/file-flags.js';
import { imageArg, imageFlags } from '../../cli/flags/image-flags.js';
import { printBytes } from '../../cli/terminal/output.js';
import { parseDisplayed } from '../../core/base/byte-string.js';
import { UsageError } from '../../core/base/errors.js';
import { namesSameFile } from '../../core/device/files/mounts.js';
import { domainOf, formatDomain } from '../../core/ops/dump/domain/domain.js';
export default command({
  summary: 'Tell GNU ddrescue which parts of a failing drive to copy first',
  description:
    'Prints a map for --domain-mapfile of ddrescue. It has the partition table, the superblocks and all tree blocks, ' +
    'or else the given files and folders with the tree blocks that lead to them. Offsets are those of IMAGE as given. ' +
    'On a partial copy, give its --map: the domain then has what is known so far, and the command exits with 1 while ' +
    'unread blocks may lead to more. Copy that domain, and run it again.',
  examples: [
    { description: 'The metadata', command: 'btrkit dump domain copy.img --map copy.map > domain.map' },
    { description: 'One folder', command: 'btrkit dump domain copy.img --map copy.map /home/ann > domain.map' },
    {
      description: 'The second of two drives',
      command: 'btrkit dump domain a.img --device b.img --map a.map --map b.map --for b.img > domain.map',
    },
  ],
  args: {
    image: imageArg,
    paths: bytesArg({ description: 'files and folders in the image', multiple: true }),
  },
  flags: {
    for: Flags.string({ summary: 'Print the map of this --device, and not that of IMAGE', helpValue: 'PATH' }),
    ...subvolFlag,
    ...imageFlags,
  },
  run({ observer, source }, { args, flags }) {
    const named = flags.for ?? args.image;
    const index = source.paths.findIndex((path) => path === named || namesSameFile(path, named));
    if (index < 0) throw new UsageError(`${named} is neither IMAGE nor a --device`);
    const subvolume = flags.subvol === undefined ? undefined : parseDisplayed(flags.subvol);
    const domain = domainOf(source, index, { paths: args.paths ?? [], subvolume, root: flags.root }, observer);
    printBytes(Buffer.from(formatDomain(domain)));
    if (domain.obstacle)
      observer.damage(`the domain is not complete, since ${domain.obstacle}. Copy it, and run this again.`);
  },
});
