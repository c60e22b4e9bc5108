import * as Flags from '@oclif/core/flags';
import { verbCommand } from '../cli/bases/verb.js';
import { namedNodes } from '../cli/flags/edit-flags.js';
import { bytesArg } from '../cli/flags/file-flags.js';
import { jsonFlag } from '../cli/flags/image-flags.js';
import { xattrJson } from '../cli/reports/file-details.js';
import { print, printJson } from '../cli/terminal/output.js';
import { type ByteString, display, toBuffer } from '../core/base/byte-string.js';
import { UsageError } from '../core/base/errors.js';
import type { Xattr } from '../core/format/inode-items.js';
import { canHaveXattr, deleteXattr, getXattr, setXattr } from '../core/fs/write/xattrs.js';

const ACTIONS = ['print', 'write', 'delete', 'clear'];

function action(char: 'p' | 'w' | 'd' | 'c', summary: string): ReturnType<typeof Flags.boolean<boolean>> {
  return Flags.boolean({ char, summary, exclusive: ACTIONS.filter((other) => other[0] !== char) });
}

function parseHex(text: ByteString): Buffer {
  const digits = text.replace(/^0x|\s/g, '');
  if (!/^(?:[0-9a-f]{2})*$/i.test(digits))
    throw new UsageError(`"${display(text)}" is not pairs of hexadecimal digits`);
  return Buffer.from(digits, 'hex');
}

export default verbCommand({
  summary: 'List, print, write and delete extended attributes in an image',
  description:
    'With no action, lists the names. In names and values, \\xNN stands for any byte. Writing an ACL sets the mode, and btrfs.compression sets how new data is stored.',
  examples: [
    { description: 'List names and values', command: 'btrkit xattr -l disk.img /bin/ping' },
    { description: 'Write one', command: 'btrkit xattr -w disk.img user.origin "build 42" /app' },
    { description: 'Delete one', command: 'btrkit xattr -d disk.img user.origin /app' },
  ],
  args: {
    path: bytesArg({
      description: 'paths; before them NAME for -p and -d, NAME VALUE for -w',
      required: true,
      multiple: true,
    }),
  },
  flags: {
    print: action('p', 'Print the value of NAME'),
    write: action('w', 'Set NAME to VALUE'),
    delete: action('d', 'Delete NAME'),
    clear: action('c', 'Delete all attributes'),
    long: Flags.boolean({ char: 'l', summary: 'Show both names and values' }),
    hex: Flags.boolean({ char: 'x', summary: 'Values are hexadecimal' }),
    recursive: Flags.boolean({ char: 'r', summary: 'Also all that is below a folder' }),
    'no-dereference': Flags.boolean({ char: 's', summary: 'Take a symlink itself, not what it leads to' }),
    ...jsonFlag,
  },
  onlyReads: ({ flags }) => !flags.write && !flags.delete && !flags.clear,
  run(session, { args, flags }) {
    const [name, text] = args.path;
    const paths = args.path.slice(flags.write ? 2 : flags.print || flags.delete ? 1 : 0);
    if (paths.length === 0) throw new UsageError(`give ${flags.write ? 'NAME VALUE' : 'NAME'} and then a PATH`);
    const found: (Xattr & { path: ByteString })[] = [];
    for (const { node, path } of namedNodes(session, paths, flags)) {
      const all = node.subvolume.xattrs(node.inode);
      const cannotHaveIt = flags.write ? !canHaveXattr(node.kind, name) : !all.some((xattr) => xattr.name === name);
      if (flags.recursive && paths.length < args.path.length && cannotHaveIt) continue;
      if (flags.write) setXattr(session, node, path, name, flags.hex ? parseHex(text) : toBuffer(text));
      else if (flags.delete) deleteXattr(session, node, path, name);
      else if (flags.clear) for (const xattr of all) deleteXattr(session, node, path, xattr.name);
      else if (flags.print) found.push({ path, name, value: getXattr(node, path, name) });
      else
        found.push(
          ...all.sort((left, right) => (left.name < right.name ? -1 : 1)).map((xattr) => ({ ...xattr, path })),
        );
    }
    const rows = found.map((xattr) => ({ path: display(xattr.path), ...xattrJson(xattr) }));
    return () => {
      if (flags.json) return rows.forEach((row) => printJson(row));
      for (const row of rows) {
        const value = flags.hex ? row.hex : row.value;
        const fields = flags.long ? [row.name, value] : [flags.print ? value : row.name];
        print([...(paths.length > 1 || flags.recursive ? [row.path] : []), ...fields].join(': '));
      }
    };
  },
});
