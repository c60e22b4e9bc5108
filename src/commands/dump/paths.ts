import * as Args from '@oclif/core/args';
import { dumpCommand, openTrees } from '../../cli/bases/dump-command.js';
import { bytesArg } from '../../cli/flags/file-flags.js';
import { print, printJson } from '../../cli/terminal/output.js';
import { display } from '../../core/base/byte-string.js';
import { BtrkitError, UsageError } from '../../core/base/errors.js';
import { findSubvolume } from '../../core/fs/subvolume/find.js';
import { pathsOf } from '../../core/fs/read/paths.js';
import { Subvolume } from '../../core/fs/read/subvolume.js';
import { hasLog } from '../../core/log/log-trees.js';

function parseInode(text: string): number {
  if (/^\d+$/.test(text) && Number.isSafeInteger(Number(text))) return Number(text);
  throw new UsageError(`"${text}" is not an inode number`, 'Give the number after "ino" in the message of Linux.');
}

export default dumpCommand({
  summary: 'Find the paths of an inode',
  description:
    'Takes the root and the inode in a kernel error, and prints a path for each hard link as of the last commit, from ' +
    'the top-level subvolume. Where the names end short of that, the path starts with <subvolume S, inode N>.',
  examples: [
    { description: 'The file in "csum failed root 256 ino 259"', command: 'btrkit dump paths disk.img 256 259' },
  ],
  args: {
    subvolume: bytesArg({ description: 'the id of a subvolume, or its path', required: true }),
    inode: Args.string({ description: 'an inode number in it', required: true }),
  },
  run(context, { args, flags }) {
    const inode = parseInode(args.inode);
    const forest = openTrees(context, 'roots');
    if (hasLog(forest)) context.observer.warn('this is the last commit; the fsync log may change the names');
    const id = findSubvolume(forest, args.subvolume, { takesDeleted: true });
    if (!new Subvolume(forest, id).findInode(inode))
      throw new BtrkitError('ENOENT', `subvolume ${id} has no inode ${inode}`, 'The file may have been deleted.');
    const paths = pathsOf(forest, id, inode).map(display);
    if (flags.json) printJson({ subvolume: String(id), inode: String(inode), paths });
    else for (const path of paths) print(path);
  },
});
