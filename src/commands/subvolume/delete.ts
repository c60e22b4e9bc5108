import * as Flags from '@oclif/core/flags';
import { bytesArg } from '../../cli/file-flags.js';
import { verbCommand } from '../../cli/verb.js';
import { byteString } from '../../core/base/byte-string.js';
import { UsageError } from '../../core/base/errors.js';
import { deleteSubvolume } from '../../core/fs/delete-subvolume.js';
import { FileSystem } from '../../core/fs/file-system.js';
import { findSubvolume } from '../../core/fs/find-subvolume.js';
import { pathOf } from '../../core/fs/paths.js';
import { locate } from '../../core/fs/place.js';
import { TOP_FOLDER } from '../../core/fs/subvolume.js';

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
