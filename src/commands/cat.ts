import * as Flags from '@oclif/core/flags';
import { command } from '../cli/command.js';
import { pathsArg, readingFlags } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, sizeFlag } from '../cli/flags/image-flags.js';
import { printBytes } from '../cli/terminal/output.js';
import { openFileSystem } from '../cli/bases/reading-command.js';
import { type ByteString, display } from '../core/base/byte-string.js';
import { DamageError } from '../core/base/errors.js';
import { MIB } from '../core/base/numbers.js';
import { BORROWED } from '../core/fs/read/file-reader.js';
import { type FileSystem, notesOn, requireRegularFile } from '../core/fs/read/file-system.js';
import { warningsIn } from '../core/fs/read/standing.js';

function printFile(fs: FileSystem, path: ByteString, offset: number, length: number): void {
  const node = fs.resolve(path);
  requireRegularFile(node, path, 'Use `btrkit ls` or `btrkit restore`.');
  for (const { kind, message, effect } of warningsIn(notesOn(node))) {
    if (effect === 'nothing-left') throw new DamageError(`${display(path)}: nothing but its name is left`);
    fs.forest.volume.observer[kind === 'loss' ? 'damage' : 'warn']?.(`${display(path)}: ${message}`);
  }
  const zeros = Buffer.alloc(Math.min(node.item.size, MIB));
  for (const { start, end, bytes, fault } of fs.reader(node).pieces(offset, offset + length, BORROWED)) {
    if (fault) {
      throw new DamageError(
        `${display(path)}: bytes ${start} to ${end - 1} cannot be read: ${fault}`,
        `Go on with --offset ${end}, or let \`btrkit restore\` save all that can be read.`,
      );
    }
    if (bytes) printBytes(bytes);
    else for (let at = start; at < end; at += zeros.length) printBytes(zeros.subarray(0, end - at));
  }
}

export default command({
  summary: 'Print a file that is in an image',
  description:
    'Every byte is verified before it is printed. At the first that cannot be read, it stops, names the range and exits with 1. Symlinks are followed within the image.',
  examples: [
    { description: 'A whole file', command: 'btrkit cat disk.img /etc/fstab' },
    { description: 'A part of one', command: 'btrkit cat disk.img /vm/root.raw --offset 1M --length 4K' },
  ],
  args: { image: imageArg, paths: pathsArg },
  flags: {
    deleted: Flags.boolean({ summary: 'Find deleted files too, by the paths that `ls --deleted` lists' }),
    ...readingFlags,
    ...imageFlags,
    offset: sizeFlag({ summary: 'Start this far into each file' }),
    length: sizeFlag({ summary: 'Print at most this much of each file' }),
  },
  run(context, { args, flags }) {
    const fs = openFileSystem(context, flags);
    for (const path of args.paths) printFile(fs, path, flags.offset ?? 0, flags.length ?? Infinity);
  },
});
