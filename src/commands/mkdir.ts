import * as Flags from '@oclif/core/flags';
import { pathsArg } from '../cli/flags/file-flags.js';
import { type ModeChange, parseMode } from '../cli/flags/parse-mode.js';
import { verbCommand } from '../cli/bases/verb.js';
import { SET_GID } from '../core/format/inode-items.js';
import { setMode } from '../core/fs/write/attributes.js';
import { createNode, makeFolders } from '../core/fs/write/create.js';
import { locate } from '../core/fs/write/dentry.js';

const modeFlag = Flags.custom<ModeChange>({ parse: async (text) => parseMode(text) });

export default verbCommand({
  summary: 'Make folders in an image',
  description: 'New folders belong to root and have mode 755, unless their parent hands down a group or an ACL.',
  examples: [
    { description: 'Make a folder with its parents', command: 'btrkit mkdir -p disk.img /var/lib/app' },
    { description: 'Make a folder for everyone', command: 'btrkit mkdir -m 1777 disk.img /tmp' },
  ],
  args: { path: pathsArg },
  flags: {
    parents: Flags.boolean({ char: 'p', summary: 'Make missing parents too, and accept a folder that exists' }),
    mode: modeFlag({ char: 'm', summary: 'The mode, as for chmod', helpValue: 'MODE' }),
  },
  run(session, { args, flags }) {
    for (const path of args.path) {
      if (!flags.parents) createNode(session, locate(session.fs, path), { kind: 'dir' });
      else if (!makeFolders(session, path)) continue;
      if (!flags.mode) continue;
      const node = session.fs.resolve(path);
      setMode(session, node, path, flags.mode(0o777 | (node.item.mode & SET_GID), true));
    }
  },
});
