import * as Flags from '@oclif/core/flags';
import { exactlyFlag, recursiveFlag } from '../cli/flags/edit-flags.js';
import { bytesArg, localPathArg } from '../cli/flags/file-flags.js';
import { sizeFlag, threadsFlag } from '../cli/flags/image-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { display } from '../core/base/byte-string.js';
import { unixError } from '../core/base/errors.js';
import { type Compression, parseCompression } from '../core/format/codecs/compression.js';
import { put } from '../core/transfer/put.js';
import { destinations, locateThroughLinks } from '../core/fs/write/dentry.js';

const compressFlag = Flags.custom<{ compression: Compression | false }>({
  parse: async (text) => ({ compression: parseCompression(text) ?? false }),
});

export default verbCommand({
  summary: 'Copy local files into an image',
  description:
    'Works as cp does: if DEST is a folder, each SOURCE goes into it; files that exist are overwritten, and folders are added to. Holes stay holes. Without --preserve, new files belong to root.',
  examples: [
    { description: 'Replace one file', command: 'btrkit put disk.img fstab /etc/fstab' },
    { description: 'Lay a tree over the top folder', command: 'btrkit put -r --preserve disk.img overlay/. /' },
    { description: 'Patch four bytes', command: 'printf ABCD | btrkit put --offset 1M disk.img - /data' },
  ],
  args: {
    source: localPathArg({ description: 'local files, or - for standard input', required: true, multiple: true }),
    dest: bytesArg({ description: 'a path in the image', required: true }),
  },
  flags: {
    ...recursiveFlag('Copy folders with all that they hold, and symlinks and special files as they are'),
    preserve: Flags.boolean({
      char: 'p',
      summary: 'Keep modes, owners, times, links, special files and extended attributes',
    }),
    offset: sizeFlag({
      summary: 'Write at this offset of DEST, and keep the rest of it',
      exclusive: ['recursive', 'preserve'],
    }),
    compress: compressFlag({
      summary: 'zlib[:1-9], lzo, zstd[:1-15] or no [default: as the file or its folder says]',
      helpValue: 'ALGO[:LEVEL]',
    }),
    ...exactlyFlag,
    ...threadsFlag,
  },
  run(session, { args, flags }) {
    const { recursive, preserve, offset, threads } = flags;
    const needsFile = args.source.some((source) => source === '-') || offset !== undefined;
    if (needsFile && locateThroughLinks(session.fs, args.dest).node?.kind === 'dir')
      throw unixError('EISDIR', display(args.dest), 'With - or --offset, DEST must name the file.');
    const exactly = flags['no-target-directory'];
    for (const [source, dentry] of destinations(session.fs, args.source, args.dest, { exactly }))
      put(session, source, dentry, { recursive, preserve, offset, threads, ...flags.compress });
  },
});
