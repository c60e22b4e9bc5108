import { bytesArg } from '../../cli/flags/file-flags.js';
import { verbCommand } from '../../cli/bases/verb.js';
import { findSubvolume } from '../../core/fs/subvolume/find.js';
import { putDefaultSubvolume, requireSubvolume } from '../../core/fs/subvolume/roots.js';

export default verbCommand({
  summary: 'Choose the subvolume that Linux mounts',
  description: `Linux mounts the default subvolume unless a mount option names another. The paths that btrkit takes start at the top-level subvolume all the same.`,
  examples: [
    { description: 'Mount /@ by default', command: 'btrkit subvolume set-default disk.img /@' },
    { description: 'Go back to the top level', command: 'btrkit subvolume set-default disk.img 5' },
  ],
  args: { subvolume: bytesArg({ description: 'a path, or digits alone for an id', required: true }) },
  flags: {},
  run(session, { args }) {
    const name = args.subvolume;
    const isId = /^\d+$/.test(name);
    const id = isId ? findSubvolume(session.forest, name) : requireSubvolume(session.fs.resolve(name), name);
    putDefaultSubvolume(session.transaction, id);
  },
});
