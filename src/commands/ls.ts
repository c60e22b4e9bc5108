import * as Flags from '@oclif/core/flags';
import { command } from '../cli/command.js';
import { bytesArg, readingFlags } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, jsonFlag } from '../cli/flags/image-flags.js';
import { fileJson, longLine } from '../cli/reports/file-details.js';
import { print, printJson } from '../cli/terminal/output.js';
import { openFileSystem } from '../cli/bases/reading-command.js';
import { type ByteString, display, ROOT_PATH } from '../core/base/byte-string.js';
import { listFiles, listNames } from '../core/fs/read/list-path.js';
import { isDeleted } from '../core/fs/read/standing.js';

export default command({
  summary: 'List the files in an image',
  description: `Lists a folder, sorted by the bytes of the names. With -R, or with several paths, each line has a whole path. Times are in UTC.

Control characters and bytes that are not UTF-8 are shown as \\xNN, and every command takes them in that form. What cannot be read is reported, and the exit code is 1.`,
  examples: [
    { description: 'The top folder', command: 'btrkit ls disk.img' },
    { description: 'What `restore --deleted` would bring back', command: 'btrkit ls -l --deleted disk.img /home' },
    { description: 'All below /etc, with details', command: 'btrkit ls -lR disk.img /etc' },
    {
      description: 'A subvolume at its last commit',
      command: 'btrkit ls --subvol @home --no-replay disk.img',
    },
  ],
  args: {
    image: imageArg,
    paths: bytesArg({ description: 'folders or files in the image [default: /]', multiple: true }),
  },
  flags: {
    long: Flags.boolean({ char: 'l', summary: 'Show mode, links, owner, group, size and time' }),
    recursive: Flags.boolean({ char: 'R', summary: 'List folders and subvolumes below too' }),
    all: Flags.boolean({ char: 'a', hidden: true, summary: 'Names that start with a dot are always listed' }),
    deleted: Flags.boolean({ summary: 'List only what was deleted and can be brought back, at any depth' }),
    ...jsonFlag,
    ...readingFlags,
    ...imageFlags,
  },
  run(context, { args, flags }) {
    const { long, json, deleted } = flags;
    const recursive = flags.recursive || deleted;
    const fs = openFileSystem(context, flags);
    const paths = args.paths?.length ? args.paths : [ROOT_PATH];
    const onFault = (path: ByteString, reason: string): void => context.observer.damage(`${display(path)}: ${reason}`);
    const shown = recursive || paths.length > 1 ? 'path' : 'name';
    const options = { recursive, onFault };
    for (const path of paths) {
      if (!json && !long && !deleted) {
        for (const file of listNames(fs, path, options)) print(display(file[shown]));
        continue;
      }
      for (const file of listFiles(fs, path, options)) {
        if (deleted && !isDeleted(file.node)) continue;
        if (json) printJson(fileJson(file));
        else print(long ? longLine({ ...file, path: file[shown] }) : display(file[shown]));
      }
    }
  },
});
