import * as Flags from '@oclif/core/flags';
import { noteChangeMade } from '../../cli/change-made.js';
import { command } from '../../cli/command.js';
import { dryRunFlag, imageArg, imageFlags, jsonFlag, sizeFlag } from '../../cli/flags/image-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { formatSize, plural } from '../../core/base/sizes.js';
import { initZones } from '../../core/ops/zones/init.js';

export default command({
  summary: 'Work out the zone report of an image that has none',
  description: `A raw copy of a zoned drive can be read as it is, but to be written it needs IMAGE.zones. This makes that file from the image's bytes, and does not change the image.

The bytes show the zone size and how far each zone is written. They show the capacity only if a zone is full, and never the limit on active zones. If the image is to go back to a drive, give that drive's values.`,
  examples: [
    { description: 'Make a copy writable', command: 'btrkit zones init zoned.img' },
    {
      description: 'Keep it fit for its ZNS drive',
      command: 'btrkit zones init --zone-capacity 1077M --max-active-zones 14 zoned.img',
    },
  ],
  args: { image: imageArg },
  flags: {
    'zone-capacity': sizeFlag({ summary: 'How much of a zone can be written [default: a guess]' }),
    'max-active-zones': Flags.integer({
      summary: 'The limit on active zones [default: 0, none]',
      helpValue: 'N',
      min: 0,
    }),
    'conventional-zones': Flags.integer({
      summary: 'How many of the first zones are conventional [default: a guess]',
      helpValue: 'N',
      min: 0,
    }),
    force: Flags.boolean({ char: 'f', summary: 'Replace a report that exists' }),
    ...dryRunFlag,
    ...jsonFlag,
    device: imageFlags.device,
  },
  run({ observer }, { args, flags }) {
    const options = {
      zoneCapacity: flags['zone-capacity'],
      maxActiveZones: flags['max-active-zones'],
      conventionalZones: flags['conventional-zones'],
      force: flags.force,
      dryRun: flags['dry-run'],
    };
    const written = initZones([args.image, ...(flags.device ?? [])], options, observer);
    noteChangeMade();
    for (const { path, report, geometry } of written) {
      const { zoneSize, capacity, conventional, maxActive } = geometry;
      const zoneCount = report.zones.length;
      if (flags.json) {
        printJson({
          path,
          zoneCount,
          zoneSize: String(zoneSize),
          zoneCapacity: String(capacity),
          conventionalZones: conventional,
          maxActiveZones: maxActive,
        });
        continue;
      }
      print(
        `${options.dryRun ? 'Would write' : 'Wrote'} ${path}: ${plural(zoneCount, 'zone')} of ${formatSize(zoneSize)}, with a capacity of ${formatSize(capacity)};`,
      );
      print(
        `${conventional || 'none'} of them conventional, and ${maxActive > 0 ? `at most ${maxActive}` : 'any number'} active.`,
      );
    }
  },
});
