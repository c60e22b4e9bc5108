import * as Flags from '@oclif/core/flags';
import { fileJson, longLine } from '../cli/reports/file-details.js';
import { bytesArg, readingFlags } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, jsonFlag } from '../cli/flags/image-flags.js';
import { print, printJson } from '../cli/terminal/output.js';
import { ReadingCommand } from '../cli/bases/reading-command.js';
import { type ByteString, display, ROOT_PATH } from '../core/base/byte-string.js';
import { listFiles, listNames } from '../core/fs/read/list-path.js';

export default class Ls extends ReadingCommand {
  static override summary = 'List the files in an image';
  static override description = `Lists a folder, sorted by the bytes of the names. With -R, or with several paths, each line has a whole path. Times are in UTC.

Control characters and bytes that are not UTF-8 are shown as \\xNN, and every command takes them in that form. What cannot be read is reported, and the exit code is 1.`;
  static override examples = [
    { description: 'The top folder', command: 'btrkit ls disk.img' },
    { description: 'All below /etc, with details', command: 'btrkit ls -lR disk.img /etc' },
    {
      description: 'A subvolume at its last commit',
      command: 'btrkit ls --subvol @home --no-replay disk.img',
    },
  ];
  static override args = {
    image: imageArg,
    paths: bytesArg({
      description: 'folders or files in the image [default: /]',
      multiple: true,
      ignoreStdin: true,
    }),
  };
  static override flags = {
    long: Flags.boolean({ char: 'l', summary: 'Show mode, links, owner, group, size and time' }),
    recursive: Flags.boolean({ char: 'R', summary: 'List folders and subvolumes below too' }),
    all: Flags.boolean({ char: 'a', hidden: true, summary: 'Names that start with a dot are always listed' }),
    ...jsonFlag,
    ...readingFlags,
    ...imageFlags,
  };

  async run(): Promise<void> {
    const { args, flags } = await this.parse(Ls);
    const { long, recursive, json } = flags;
    const fs = this.openFileSystem(args.image, flags);
    const paths = args.paths?.length ? args.paths : [ROOT_PATH];
    const onFault = (path: ByteString, reason: string): void => this.observer.damage(`${display(path)}: ${reason}`);
    const shown = recursive || paths.length > 1 ? 'path' : 'name';
    const options = { recursive, onFault };
    for (const path of paths) {
      if (json) for (const file of listFiles(fs, path, options)) printJson(fileJson(file));
      else if (long) for (const file of listFiles(fs, path, options)) print(longLine({ ...file, path: file[shown] }));
      else for (const file of listNames(fs, path, options)) print(display(file[shown]));
    }
  }
}
