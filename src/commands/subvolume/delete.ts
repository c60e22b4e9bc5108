import * as Flags from '@oclif/core/flags';
import { bytesArg } from '../../cli/flags/file-flags.js';
import { verbCommand } from '../../cli/bases/verb.js';
import { byteString } from '../../core/base/byte-string.js';
import { UsageError } from '../../core/base/errors.js';
import { deleteSubvolume } from '../../core/fs/subvolume/delete.js';
import { FileSystem } from '../../core/fs/read/file-system.js';
import { findSubvolume } from '../../core/fs/subvolume/find.js';
import { pathOf } from '../../core/fs/read/paths.js';
import { locate } from '../../core/fs/write/dentry.js';
import { TOP_FOLDER } from '../../core/fs/read/subvolume.js';

export default verbCommand({
  summary: 'Delete subvolumes with all their files',
  description: `What only they hold is free when the command ends. Read-only snapshots can be deleted; the default subvolume cannot.`,
  examples: [
    { description: 'Delete a snapshot', command: 'btrkit subvolume delete disk.img /home-before' },
    {
      description: 'Delete subvolume 261 and those nested in it',
      command: 'btrkit subvolume delete -R --subvolid 261 disk.img',
    },
  ],
  args: { path: bytesArg({ description: 'the subvolumes', multiple: true }) },
  flags: {
    recursive: Flags.boolean({ char: 'R', summary: 'Delete nested subvolumes too' }),
    subvolid: Flags.integer({ char: 'i', summary: 'Delete the subvolume with this id', helpValue: 'ID', min: 0 }),
  },
  run(session, { args, flags: { recursive, subvolid } }) {
    const { forest } = session;
    const paths = args.path ?? [];
    if (paths.length > 0 === (subvolid !== undefined)) throw new UsageError('give either paths or --subvolid');
    for (const path of paths) deleteSubvolume(session, locate(session.fs, path), { recursive });
    if (subvolid !== undefined) {
      const path = pathOf(forest, findSubvolume(forest, byteString(String(subvolid))), TOP_FOLDER);
      deleteSubvolume(session, locate(new FileSystem(forest), path), { recursive });
    }
  },
});
