import * as Flags from '@oclif/core/flags';
import { bytesArg } from '../../cli/flags/file-flags.js';
import { verbCommand } from '../../cli/bases/verb.js';
import { joinPath } from '../../core/base/byte-string.js';
import { snapshotSubvolume } from '../../core/fs/subvolume/create.js';
import { lastName, locate } from '../../core/fs/write/dentry.js';

export default verbCommand({
  summary: 'Take a snapshot of a subvolume',
  description: `The snapshot shares all data and metadata with its source until one of them changes. It shows each nested subvolume as an empty folder.

If DEST is a folder, the snapshot is made in it, under the name of its source.`,
  examples: [
    {
      description: 'Keep the state of /home, read-only',
      command: 'btrkit subvolume snapshot -r disk.img /home /home-before',
    },
  ],
  args: {
    source: bytesArg({ description: 'a subvolume; / is the top-level one', required: true }),
    dest: bytesArg({ description: 'the new snapshot, or a folder for it', required: true }),
  },
  flags: { 'read-only': Flags.boolean({ char: 'r', summary: 'Make the snapshot read-only' }) },
  run(session, { args, flags }) {
    const { fs } = session;
    const { source, dest } = args;
    const named = locate(fs, dest);
    const isFolder = named.node !== undefined && fs.resolve(dest).kind === 'dir';
    const dentry = isFolder ? locate(fs, joinPath(dest, lastName(source))) : named;
    snapshotSubvolume(session, fs.resolve(source), source, dentry, { readOnly: flags['read-only'] });
  },
});
