import * as Flags from '@oclif/core/flags';
import { bytesArg } from '../cli/flags/file-flags.js';
import { sizeFlag } from '../cli/flags/image-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { UsageError } from '../core/base/errors.js';
import { findOrCreateFile } from '../core/fs/write/create.js';
import { FileEditor } from '../core/fs/write/data/file-editor.js';

export default verbCommand({
  summary: 'Preallocate, punch or zero a range of a file in an image',
  description:
    'Without -p or -z, fills the holes of the range with preallocated space, and makes the file if need be. A zoned file system allows only -p.',
  examples: [
    { description: 'Reserve space', command: 'btrkit fallocate -l 1G disk.img /swap' },
    { description: 'Free the first megabyte', command: 'btrkit fallocate -p -l 1M disk.img /log' },
  ],
  args: { path: bytesArg({ description: 'a file in the image', required: true }) },
  flags: {
    offset: sizeFlag({ char: 'o', summary: 'Where the range starts', default: 0 }),
    length: sizeFlag({ char: 'l', summary: 'Its length', required: true }),
    'keep-size': Flags.boolean({ char: 'n', summary: "Do not change the file's size" }),
    'punch-hole': Flags.boolean({ char: 'p', summary: 'Make the range a hole; implies -n', exclusive: ['zero-range'] }),
    'zero-range': Flags.boolean({ char: 'z', summary: 'Make the range read as zeros, and keep it allocated' }),
  },
  run(session, { args: { path }, flags }) {
    if (flags.length === 0) throw new UsageError('the length must be more than zero');
    const range = { start: flags.offset, end: flags.offset + flags.length };
    const action = flags['punch-hole'] ? 'punch' : flags['zero-range'] ? 'zero' : 'allocate';
    const node = action === 'allocate' ? findOrCreateFile(session, path) : session.fs.resolve(path);
    const editor = new FileEditor(session, node, path);
    if (action === 'punch') editor.punch(range);
    else editor[action](range, { keepSize: flags['keep-size'] });
  },
});
