import * as Flags from '@oclif/core/flags';
import { exactlyFlag } from '../cli/flags/edit-flags.js';
import { bytesArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { type ByteString, display } from '../core/base/byte-string.js';
import { unixError } from '../core/base/errors.js';
import { createNode, link } from '../core/fs/write/create.js';
import { removeNode } from '../core/fs/write/remove.js';
import { destinations, isSameNode, leadsToOnlyName, locate, type Dentry } from '../core/fs/write/dentry.js';

/** The path that a symlink at a place would stand for. */
function pathMeant(target: ByteString, { path, name }: Dentry): ByteString {
  return target.startsWith('/') ? target : ((path.slice(0, -name.length) + target) as ByteString);
}

export default verbCommand({
  summary: 'Make hard links or symlinks in an image',
  description: 'If DEST is a folder, each link is made in it. A hard link cannot lead into another subvolume.',
  examples: [
    { description: 'Give a file a second name', command: 'btrkit ln disk.img /bin/busybox /bin/sh' },
    { description: 'Set a symlink', command: 'btrkit ln -sfn disk.img /usr/share/zoneinfo/UTC /etc/localtime' },
  ],
  args: {
    target: bytesArg({ description: 'what the links lead to', required: true, multiple: true }),
    dest: bytesArg({ description: "the link's path, or a folder", required: true }),
  },
  flags: {
    symbolic: Flags.boolean({ char: 's', summary: 'Make symlinks' }),
    force: Flags.boolean({ char: 'f', summary: 'Replace a file that has the name' }),
    'no-dereference': Flags.boolean({ char: 'n', summary: 'A DEST that is a symlink to a folder is not entered' }),
    ...exactlyFlag,
  },
  run(session, { args, flags }) {
    const { fs } = session;
    const exactly =
      flags['no-target-directory'] || (flags['no-dereference'] && locate(fs, args.dest).node?.kind === 'symlink');
    for (const [target, dentry] of destinations(fs, args.target, args.dest, { exactly })) {
      const node = flags.symbolic ? undefined : fs.resolve(target, { followLast: false });
      if (flags.force && dentry.node) {
        if (dentry.node.kind === 'dir') throw unixError('EISDIR', display(dentry.path));
        if (node && isSameNode(node, dentry.node)) continue;
        if (!node && leadsToOnlyName(fs, pathMeant(target, dentry), dentry))
          throw unixError('EINVAL', display(dentry.path), 'The file would be replaced by a symlink to itself.');
        removeNode(session, dentry);
      }
      const free = flags.force ? { ...dentry, node: undefined } : dentry;
      if (node) link(session, node, free);
      else createNode(session, free, { kind: 'symlink', target });
    }
  },
});
