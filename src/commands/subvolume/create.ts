import * as Flags from '@oclif/core/flags';
import { bytesArg } from '../../cli/flags/file-flags.js';
import { verbCommand } from '../../cli/bases/verb.js';
import { joinPath, ROOT_PATH, splitPath } from '../../core/base/byte-string.js';
import { createSubvolume } from '../../core/fs/subvolume/create.js';
import { makeFolders } from '../../core/fs/write/create.js';
import { locate } from '../../core/fs/write/dentry.js';

export default verbCommand({
  summary: 'Make empty subvolumes',
  description: 'Each belongs to root and has the mode 755. Where quotas are on, it gets a quota group.',
  examples: [{ description: 'Make two subvolumes', command: 'btrkit subvolume create disk.img /@ /@home' }],
  args: { path: bytesArg({ description: 'the new subvolumes', required: true, multiple: true }) },
  flags: { parents: Flags.boolean({ char: 'p', summary: 'Make missing folders on the way' }) },
  run(session, { args, flags }) {
    for (const path of args.path) {
      if (flags.parents) makeFolders(session, splitPath(path).slice(0, -1).reduce(joinPath, ROOT_PATH));
      createSubvolume(session, locate(session.fs, path));
    }
  },
});
