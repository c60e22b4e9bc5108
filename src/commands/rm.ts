import * as Flags from '@oclif/core/flags';
import { recursiveFlag } from '../cli/flags/edit-flags.js';
import { pathsArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { remove } from '../core/fs/write/remove.js';

export default verbCommand({
  summary: 'Remove files and folders from an image',
  description:
    'If one PATH cannot be removed, none is, unless the file system is so full that -r must commit in steps. As on a mount, -r also empties and removes the writable subvolumes that it meets.',
  examples: [
    { description: 'Remove two files', command: 'btrkit rm disk.img /etc/machine-id /root/.bash_history' },
    { description: 'Remove a folder, if it is there', command: 'btrkit rm -rf disk.img /var/cache/apt' },
  ],
  args: { path: pathsArg },
  flags: {
    ...recursiveFlag('Remove folders with all that they hold'),
    dir: Flags.boolean({ char: 'd', summary: 'Remove empty folders' }),
    force: Flags.boolean({ char: 'f', summary: 'Pass over what does not exist' }),
  },
  run(session, { args, flags }) {
    for (const path of args.path) remove(session, path, { ...flags, emptyFolders: flags.dir });
  },
});
