import * as Flags from '@oclif/core/flags';
import { exactlyFlag } from '../cli/flags/edit-flags.js';
import { bytesArg, pathsArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { type ByteString, display } from '../core/base/byte-string.js';
import { unixError } from '../core/base/errors.js';
import { move } from '../core/transfer/copy.js';
import { destinations, locate } from '../core/fs/write/dentry.js';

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
    const filled = new Set<ByteString>();
    for (const [source, dentry] of destinations(session.fs, args.source, args.dest, { exactly })) {
      if (dentry.node && flags['no-clobber']) continue;
      if (filled.has(dentry.path) && dentry.node?.kind !== 'dir')
        throw unixError('EEXIST', display(dentry.path), 'Two sources have this name, and one would be lost.');
      move(session, locate(session.fs, source), dentry);
      filled.add(dentry.path);
    }
  },
});
