import * as Flags from '@oclif/core/flags';
import { descendFlag, namedNodes } from '../cli/flags/edit-flags.js';
import { bytesArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { UsageError } from '../core/base/errors.js';
import { setFlags } from '../core/fs/write/attributes.js';
import { COMPRESSION_PROPERTY } from '../core/fs/write/data/compression-property.js';
import { parseFlagChanges } from '../core/fs/write/flag-letters.js';
import { setXattr } from '../core/fs/write/xattrs.js';

export default verbCommand({
  summary: 'Change the flags of files in an image: NOCOW, compression and others',
  description:
    'A change is +, - or = and letters: C (NOCOW; only for folders and empty files), c (compress), m (never compress), i (immutable), a (append only), d (no dump), A (no access times), S (synchronous), D (synchronous folder). New files take C, c and m from their folder. Data that exists stays as it is; `btrkit defrag --compress` rewrites it.',
  examples: [
    { description: 'New files in a folder are NOCOW', command: 'btrkit chattr disk.img +C /var/lib/images' },
    { description: 'New data in a folder is compressed', command: 'btrkit chattr --compress zstd disk.img /var/log' },
  ],
  args: { path: bytesArg({ description: 'changes such as +C or -i, and then paths', required: true, multiple: true }) },
  flags: {
    ...descendFlag,
    compress: Flags.string({ summary: 'Set the compression property', options: ['zlib', 'lzo', 'zstd', 'no', 'none'] }),
  },
  '--': false,
  run(session, { args, flags }) {
    const count = args.path.findIndex((word) => !/^[-+=]/.test(word));
    if (count < 0 || (count === 0 && !flags.compress))
      throw new UsageError('give a change such as +C, and then a PATH');
    const change = parseFlagChanges(args.path.slice(0, count));
    for (const { node, path } of namedNodes(session, args.path.slice(count), flags)) {
      if (flags.recursive && node.kind !== 'file' && node.kind !== 'dir') continue;
      if (count > 0) setFlags(session, node, path, change(node.item.flags));
      if (flags.compress) setXattr(session, node, path, COMPRESSION_PROPERTY, Buffer.from(flags.compress));
    }
  },
});
