import * as Flags from '@oclif/core/flags';
import { pathsArg } from '../cli/flags/file-flags.js';
import { verbCommand } from '../cli/bases/verb.js';
import { UsageError } from '../core/base/errors.js';
import { alignDown, alignUp } from '../core/base/numbers.js';
import { parseSize } from '../core/base/sizes.js';
import { findOrCreateFile } from '../core/fs/write/create.js';
import { FileEditor } from '../core/fs/write/data/file-editor.js';
import { findNode } from '../core/fs/write/dentry.js';

const OPERATORS: Partial<Record<string, (size: number, amount: number) => number>> = {
  '+': (size, amount) => size + amount,
  '-': (size, amount) => Math.max(size - amount, 0),
  '<': Math.min,
  '>': Math.max,
  '/': alignDown,
  '%': alignUp,
};

const newSizeFlag = Flags.custom<(size: number) => number>({
  async parse(text) {
    const operator = OPERATORS[text[0]];
    const amount = parseSize(operator ? text.slice(1) : text);
    if (amount === 0 && '/%'.includes(text[0])) throw new UsageError('a size cannot be rounded to multiples of zero');
    return (size) => operator?.(size, amount) ?? amount;
  },
});

export default verbCommand({
  summary: 'Shrink or extend files in an image',
  description:
    'What is added is a hole. SIZE may start with + (extend by), - (shrink by), < (at most), > (at least), / (round down to a multiple) or % (round up).',
  examples: [
    { description: 'Empty a file', command: 'btrkit truncate -s 0 disk.img /etc/machine-id' },
    { description: 'Extend a file', command: 'btrkit truncate -s +1G disk.img /data' },
  ],
  args: { path: pathsArg },
  flags: {
    size: newSizeFlag({ char: 's', summary: 'The new size', helpValue: 'SIZE', required: true }),
    'no-create': Flags.boolean({ char: 'c', summary: 'Pass over files that do not exist' }),
  },
  run(session, { args, flags }) {
    for (const path of args.path) {
      const node = flags['no-create'] ? findNode(session.fs, path) : findOrCreateFile(session, path);
      if (node) new FileEditor(session, node, path).truncate(flags.size(node.item.size));
    }
  },
});
