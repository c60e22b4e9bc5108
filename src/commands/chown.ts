import * as Args from '@oclif/core/args';
import { descendFlag, namedNodes, noDereferenceFlag } from '../cli/flags/edit-flags.js';
import { pathsArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { parseOwner } from '../core/fs/write/accounts.js';
import { setOwner } from '../core/fs/write/attributes.js';

export default verbCommand({
  summary: 'Change the owners of files in an image',
  description:
    "Names are looked up in the image's own /etc/passwd and /etc/group. As on a mount, a program loses its set-ID bits and its capabilities.",
  examples: [{ description: 'Hand a folder to a user', command: 'btrkit chown -R disk.img 1000:1000 /home/ada' }],
  args: {
    owner: Args.string({ description: 'USER, USER:GROUP or :GROUP, as names or numbers', required: true }),
    path: pathsArg,
  },
  flags: { ...descendFlag, ...noDereferenceFlag },
  run(session, { args, flags }) {
    const owner = parseOwner(session.fs, args.owner);
    const nodes = namedNodes(session, args.path, {
      ...flags,
      'no-dereference': flags.recursive || flags['no-dereference'],
    });
    for (const { node, path } of nodes) setOwner(session, node, path, owner);
  },
});
