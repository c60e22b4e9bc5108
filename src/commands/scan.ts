import * as Flags from '@oclif/core/flags';
import { command } from '../cli/command.js';
import { diskFlags, imageArg, jsonFlag, threadsFlag } from '../cli/flags/image-flags.js';
import { printSurvey, surveyJson } from '../cli/reports/scan-report.js';
import { printJson } from '../cli/terminal/output.js';
import { surveyDisks } from '../core/ops/scan/survey.js';

export default command({
  summary: 'Find each btrfs of which anything is left on a disk',
  description: `Reads the disks once, on all cores, and writes nothing to them. It needs no superblock, chunk tree or partition table. For each file system it says where it lies and what is left of each subvolume, and gives the command that gets the files. It exits with 1 if it finds none.

A scan of a large disk takes hours. --save keeps it: the same command goes on after an interruption, and every command takes the file as --scan-file.`,
  examples: [
    { description: 'After a format or a lost partition table', command: 'btrkit scan /dev/sdb --save sdb.scan' },
    { description: 'A file system on two disks', command: 'btrkit scan /dev/sdb --device /dev/sdc' },
  ],
  args: { image: imageArg },
  flags: {
    save: Flags.string({
      summary: 'Keep the result in this file, or go on from it',
      helpValue: 'FILE',
      exclusive: ['scan-file'],
    }),
    ...threadsFlag,
    ...jsonFlag,
    ...diskFlags,
  },
  run({ source, observer }, { flags }) {
    const found = surveyDisks(source, observer, { threads: flags.threads, saveTo: flags.save });
    const saved = { ...source, recovery: { scanFile: flags.save ?? flags['scan-file'] } };
    for (const survey of found) {
      if (flags.json) printJson(surveyJson(survey, saved));
      else printSurvey(survey, saved);
    }
    if (found.length === 0)
      observer.damage(
        `nothing of ${flags.fsid ? `the btrfs ${flags.fsid}` : 'any btrfs'} is left in ${source.paths.join(', ')}`,
      );
  },
});
