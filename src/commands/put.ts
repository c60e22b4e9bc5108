import * as Flags from '@oclif/core/flags';
import { verbCommand } from '../cli/bases/verb.js';
import { exactlyFlag, recursiveFlag } from '../cli/flags/edit-flags.js';
import { bytesArg, localPathArg, parseLocalPath } from '../cli/flags/file-flags.js';
import { sizeFlag, threadsFlag } from '../cli/flags/image-flags.js';
import { newSubvolumeFlag, shapeFlags } from '../cli/flags/shape-flags.js';
import { display } from '../core/base/byte-string.js';
import { unixError, UsageError } from '../core/base/errors.js';
import { type Compression, parseCompression } from '../core/format/codecs/compression.js';
import { destinations, locateThroughLinks } from '../core/fs/write/dentry.js';
import { put } from '../core/transfer/put.js';

const compressFlag = Flags.custom<{ compression: Compression | false }>({
  parse: async (text) => ({ compression: parseCompression(text) ?? false }),
});

export default verbCommand({
  summary: 'Copy local files into an image, or unpack a tar archive there',
  description:
    'Works as cp does: if DEST is a folder, each SOURCE goes into it; files that exist are overwritten, and folders are added to. Holes stay holes. Without --preserve, new files belong to root.\n\nWith --from-tar there is no SOURCE. The archive is unpacked into the folder DEST as by mkfs, with all attributes.\n\nThe flags for the content are those of mkfs, whose --subvol is --make-subvol here. Their paths start at the top of the source.',
  examples: [
    { description: 'Replace one file', command: 'btrkit put disk.img fstab /etc/fstab' },
    { description: 'Lay a tree over the top folder', command: 'btrkit put -r --preserve disk.img overlay/. /' },
    { description: 'Unpack an archive', command: 'btrkit put --from-tar app.tar.gz disk.img /opt/app' },
    { description: 'Patch four bytes', command: 'printf ABCD | btrkit put --offset 1M disk.img - /data' },
  ],
  args: {
    source: localPathArg({ description: 'local files, or - for standard input', multiple: true }),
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
    'from-tar': Flags.string({
      summary: 'Unpack this tar archive (plain, gzip or zstd); - is standard input',
      helpValue: 'FILE',
      exclusive: ['offset'],
    }),
    compress: compressFlag({
      summary: 'zlib[:1-9], lzo, zstd[:1-15] or no [default: as the file or its folder says]',
      helpValue: 'ALGO[:LEVEL]',
    }),
    ...shapeFlags,
    'make-subvol': newSubvolumeFlag,
    ...exactlyFlag,
    ...threadsFlag,
  },
  validate({ args, flags }) {
    if (Boolean(args.source?.length) === (flags['from-tar'] === undefined)) return;
    const fault = args.source?.length
      ? '--from-tar takes DEST alone, and no SOURCE'
      : 'missing DEST (a path in the image)';
    throw new UsageError(fault, 'See `btrkit put --help`.');
  },
  run(session, { args, flags }) {
    const { 'from-tar': tar, 'make-subvol': subvolumes, 'inode-flags': inodeFlags } = flags;
    const { source: sources = [], dest } = args;
    const options = { ...flags, ...flags.compress, subvolumes, inodeFlags };
    if (tar !== undefined)
      return put(session, parseLocalPath(tar), locateThroughLinks(session.fs, dest), { ...options, isArchive: true });
    const needsFile = sources.some((source) => source === '-') || flags.offset !== undefined;
    if (needsFile && locateThroughLinks(session.fs, dest).node?.kind === 'dir')
      throw unixError('EISDIR', display(dest), 'With - or --offset, DEST must name the file.');
    const exactly = flags['no-target-directory'];
    for (const [source, dentry] of destinations(session.fs, sources, dest, { exactly }))
      put(session, source, dentry, options);
  },
});
