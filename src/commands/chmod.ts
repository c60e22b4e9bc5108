import * as Args from '@oclif/core/args';
import { descendFlag, namedNodes } from '../cli/flags/edit-flags.js';
import { pathsArg } from '../cli/flags/file-flags.js';
import { type ModeChange, parseMode } from '../cli/flags/parse-mode.js';
import { verbCommand } from '../cli/bases/verb.js';
import { setMode } from '../core/fs/write/attributes.js';

const modeArg = Args.custom<ModeChange>({ parse: async (text) => parseMode(text) });

export default verbCommand({
  summary: 'Change the modes of files in an image',
  description: "MODE is octal or symbolic, as for GNU chmod with a umask of 022. A file's ACL follows its mode.",
  examples: [
    { description: 'Make a file private', command: 'btrkit chmod disk.img 600 /etc/shadow' },
    { description: 'Let everyone read a tree', command: 'btrkit chmod -R disk.img a+rX /srv' },
  ],
  args: { mode: modeArg({ description: 'such as 644, u+x or go-w,a+rX', required: true }), path: pathsArg },
  flags: descendFlag,
  '--': false,
  run(session, { args, flags }) {
    for (const { node, path } of namedNodes(session, args.path, flags))
      if (node.kind !== 'symlink') setMode(session, node, path, args.mode(node.item.mode, node.kind === 'dir'));
  },
});
