import * as Flags from '@oclif/core/flags';
import { exactlyFlag, recursiveFlag } from '../cli/flags/edit-flags.js';
import { bytesArg, pathsArg } from '../cli/flags/file-flags.js';
import { sizeFlag } from '../cli/flags/image-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { cloneRange } from '../core/fs/write/data/clone.js';
import { copy } from '../core/transfer/copy.js';
import { findOrCreateFile } from '../core/fs/write/create.js';
import { destinations } from '../core/fs/write/dentry.js';

const FOR_RANGES = { helpGroup: 'RANGE', exclusive: ['recursive', 'preserve', 'archive'] };

export default verbCommand({
  summary: 'Copy files or ranges within an image, sharing their data',
  description:
    'A copy is a reflink, and takes no space for data. With any of the range flags, only that range of DEST changes. Offsets are then multiples of the sector size, and so is the length unless the range ends both files.',
  examples: [
    { description: 'Copy a folder with all attributes', command: 'btrkit cp -a disk.img /etc /etc.orig' },
    {
      description: 'Share 20 KiB within a file',
      command: 'btrkit cp --source-offset 820K --offset 400K --length 20K disk.img /data /data',
    },
  ],
  args: { source: pathsArg, dest: bytesArg({ description: "the copy's path, or a folder", required: true }) },
  flags: {
    ...recursiveFlag('Copy folders with all that they hold, and symlinks as they are'),
    preserve: Flags.boolean({ char: 'p', summary: 'Keep modes, owners, times, hard links and extended attributes' }),
    archive: Flags.boolean({ char: 'a', summary: 'Both -r and -p' }),
    ...exactlyFlag,
    'source-offset': sizeFlag({ ...FOR_RANGES, summary: 'Where the range starts in SOURCE [default: 0]' }),
    offset: sizeFlag({ ...FOR_RANGES, summary: 'Where it goes in DEST [default: 0]' }),
    length: sizeFlag({ ...FOR_RANGES, summary: "Its length [default: up to SOURCE's end]" }),
  },
  run(session, { args, flags }) {
    const range = { sourceOffset: flags['source-offset'], offset: flags.offset, length: flags.length };
    const options = { recursive: flags.recursive || flags.archive, preserve: flags.preserve || flags.archive };
    const exactly = flags['no-target-directory'];
    for (const [path, dentry] of destinations(session.fs, args.source, args.dest, { exactly })) {
      if (Object.values(range).every((value) => value === undefined)) {
        copy(session, path, dentry, options);
      } else {
        const source = { node: session.fs.resolve(path), path };
        cloneRange(session, source, { node: findOrCreateFile(session, dentry.path), path: dentry.path }, range);
      }
    }
  },
});
