import { Flags } from '@oclif/core';
import { bytesArg, exactlyFlag, pathsArg } from '../cli/edit-flags.js';
import { verbCommand } from '../cli/verb.js';
import { move } from '../core/fs/edit/copy.js';
import { destinations, locate } from '../core/fs/place.js';

export default verbCommand({
  summary: 'Move or rename files, folders and subvolumes in an image',
  description:
    'If DEST is a folder, each SOURCE goes into it. What moves into another subvolume is copied, sharing its data, and then removed.',
  examples: [{ description: 'Put a new file in the place of the old', command: 'btrkit mv disk.img /app.new /app' }],
  args: { source: pathsArg, dest: bytesArg({ description: 'the new path, or a folder', required: true }) },
  flags: {
    'no-clobber': Flags.boolean({ char: 'n', summary: 'Leave a SOURCE whose new name is taken' }),
    force: Flags.boolean({ char: 'f', summary: 'Replace what is there, as without it', exclusive: ['no-clobber'] }),
    ...exactlyFlag,
  },
  run(session, { args, flags }) {
    const exactly = flags['no-target-directory'];
    for (const [source, place] of destinations(session.fs, args.source, args.dest, { exactly }))
      if (!place.node || !flags['no-clobber']) move(session, locate(session.fs, source), place);
  },
});
