import * as Args from '@oclif/core/args';
import * as Flags from '@oclif/core/flags';
import { jsonFlag } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { verbCommand } from '../cli/bases/verb.js';
import { formatSize } from '../core/base/sizes.js';
import { parseResize, resize, type ResizeRequest } from '../core/relocation/resize.js';

const sizeArg = Args.custom<ResizeRequest>({ parse: async (text) => parseResize(text) });

export default verbCommand({
  summary: 'Grow or shrink the file system',
  description: `Changes how much of one device the file system spans. An image file grows and shrinks with it; a block device or a partition must be large enough already.

SIZE is a size, +SIZE or -SIZE for a change, "max" for all of the device, or "min" for as little as holds the files and what Linux needs to mount them for writing. Put "DEVID:" before it for another device than the first.

Block groups that are in the way are moved, and what snapshots and clones share stays shared. This may take several commits, of which only the last changes the size. A power cut at any point loses nothing. In a batch script, resize commits.`,
  examples: [
    { description: 'Add 2 GiB to an image', command: 'btrkit resize disk.img +2G' },
    { description: 'Make an image as small as it can be', command: 'btrkit resize disk.img min' },
    { description: 'Fill a partition that was enlarged', command: 'btrkit resize /dev/sdb2 max' },
    { description: 'Shrink the second of two devices', command: 'btrkit resize a.img --device b.img 2:10G' },
  ],
  args: { size: sizeArg({ description: '[DEVID:][+|-]SIZE, [DEVID:]max or [DEVID:]min', required: true }) },
  flags: {
    'keep-file-size': Flags.boolean({ summary: 'Leave the image file as long as it is' }),
    ...jsonFlag,
  },
  run(session, { args, flags }) {
    const { devid, before, after } = resize(session, args.size, { keepFileSize: flags['keep-file-size'] });
    if (flags.json) return () => printJson({ devid: String(devid), before: String(before), after: String(after) });
    return () => print(`Device ${devid}: ${formatSize(before)} before, now ${formatSize(after)} (${after} bytes)`);
  },
});
