import { Args } from '@oclif/core';
import { verbCommand } from '../../cli/bases/verb.js';
import { bytesArg } from '../../cli/flags/file-flags.js';
import { print } from '../../cli/terminal/output.js';
import { display } from '../../core/base/byte-string.js';
import { undeleteSubvolume } from '../../core/fs/subvolume/undelete.js';
import { locate } from '../../core/fs/write/dentry.js';
export default verbCommand({
  summary: 'Bring back a deleted subvolume that Linux has not cleaned up',
  description: `Linux takes the name of a deleted subvolume at once, and frees its files later, also at the next mount. Until it begins with that, the subvolume is whole, and this names it again, with its id, UUID and quota group. \`btrkit subvolume list -d\` lists such subvolumes.

Without PATH, it gets its last path, if an older root tree still has that and it is free.`,
  examples: [
    { description: 'Put subvolume 261 back where it was', command: 'btrkit subvolume undelete disk.img 261' },
    { description: 'Give it another name', command: 'btrkit subvolume undelete disk.img 261 /home-again' },
  ],
  args: {
    id: Args.integer({
      description: 'the id of the deleted subvolume',
      required: true,
      min: 0,
      max: Number.MAX_SAFE_INTEGER,
    }),
    path: bytesArg({ description: 'its new name' }),
  },
  flags: {},
  run(session, { args: { id, path } }) {
    const named = undeleteSubvolume(session, id, path === undefined ? undefined : locate(session.fs, path));
    return () => print(`Subvolume ${id} is at ${display(named)}`);
  },
});
