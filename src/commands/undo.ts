import * as Args from '@oclif/core/args';
import { noteChangeMade, noteDryRun } from '../cli/change-made.js';
import { command } from '../cli/command.js';
import { dryRunFlag, imageArg, imageFlags, jsonFlag, placeFlags } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { formatSize } from '../core/base/sizes.js';
import { restoreMap } from '../core/device/wrappers/rescue/mapped-device.js';
import { undoChanges } from '../core/device/wrappers/undo/roll-back.js';

export default command({
  summary: 'Take back a command that was run with --undo-file',
  description:
    'Gives the image the bytes back that it had before, also if the command was cut off. If the undo is cut off, ' +
    'run it again. It refuses, and writes nothing, if the undo file is damaged or belongs to another file system, or ' +
    'if the image has changed since. Name the same files or drives as the command did, in any order. The undo file knows ' +
    'where in them the file system is, so --partition and --image-offset make no difference. With --map, what ' +
    'the command wrote over unread parts is listed as unread again.',
  examples: [
    { description: 'Take back a repair', command: 'btrkit undo repair.undo disk.img' },
    { description: 'The same on two devices', command: 'btrkit undo repair.undo a.img --device b.img' },
  ],
  args: {
    file: Args.string({ description: 'the undo file', required: true }),
    image: imageArg,
  },
  flags: {
    device: imageFlags.device,
    map: imageFlags.map,
    ...placeFlags,
    ...dryRunFlag,
    ...jsonFlag,
  },
  run({ observer, source }, { args, flags }) {
    const { hasChanged, restoredBytes } = undoChanges(args.file, source, observer, flags['dry-run']);
    if (!flags['dry-run']) for (const map of source.maps ?? []) if (map !== undefined) restoreMap(map, args.file);
    if (hasChanged) noteChangeMade();
    if (flags.json) printJson({ changed: hasChanged, restoredBytes: String(restoredBytes) });
    else if (hasChanged) print(`Undone: ${formatSize(restoredBytes)} restored.`);
    else print('Nothing to undo: the image is as it was before.');
    noteDryRun();
  },
});
