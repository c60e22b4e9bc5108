import * as Flags from '@oclif/core/flags';
import { noDereferenceFlag } from '../cli/flags/edit-flags.js';
import { pathsArg } from '../cli/flags/file-flags.js';
import { parseTime } from '../cli/flags/parse-time.js';
import { verbCommand } from '../cli/bases/verb.js';
import { parseDisplayed } from '../core/base/byte-string.js';
import type { Time } from '../core/base/environment.js';
import { setTimes } from '../core/fs/write/attributes.js';
import { findOrCreateFile } from '../core/fs/write/create.js';
import { findNode } from '../core/fs/write/dentry.js';

const timeFlag = Flags.custom<Time>({ parse: async (text) => parseTime(text) });

export default verbCommand({
  summary: 'Set the times of files in an image, or make empty files',
  description: 'Sets the access and modification times, to now unless --date or --reference says otherwise.',
  examples: [
    { description: 'Make an empty file', command: 'btrkit touch disk.img /.autorelabel' },
    { description: 'Set a modification time', command: 'btrkit touch -m -d 2024-05-01T12:00:00Z disk.img /etc/motd' },
  ],
  args: { path: pathsArg },
  flags: {
    atime: Flags.boolean({ char: 'a', summary: 'Set only the access time' }),
    mtime: Flags.boolean({ char: 'm', summary: 'Set only the modification time' }),
    date: timeFlag({ char: 'd', summary: 'An ISO 8601 date, or @SECONDS since 1970', helpValue: 'TIME' }),
    reference: Flags.string({
      char: 'r',
      summary: 'Take the times of this file in the image',
      helpValue: 'PATH',
      exclusive: ['date'],
    }),
    'no-create': Flags.boolean({ char: 'c', summary: 'Pass over files that do not exist' }),
    ...noDereferenceFlag,
  },
  run(session, { args, flags }) {
    const { fs } = session;
    const followLast = !flags['no-dereference'];
    const time = flags.date ?? session.environment.now();
    const { atime, mtime } =
      flags.reference === undefined
        ? { atime: time, mtime: time }
        : fs.resolve(parseDisplayed(flags.reference), { followLast }).item;
    const setsBoth = flags.atime === flags.mtime;
    const times = setsBoth ? { atime, mtime } : flags.atime ? { atime } : { mtime };
    const isPlain = setsBoth && !flags.date && flags.reference === undefined;
    for (const path of args.path) {
      const node = flags['no-create']
        ? findNode(fs, path, { followLast })
        : followLast
          ? findOrCreateFile(session, path)
          : fs.resolve(path, { followLast });
      if (node) setTimes(session, node, path, isPlain ? undefined : times);
    }
  },
});
