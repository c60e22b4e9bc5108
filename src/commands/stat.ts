import * as Flags from '@oclif/core/flags';
import { openFileSystem } from '../cli/bases/reading-command.js';
import { command } from '../cli/command.js';
import { pathsArg, readingFlags } from '../cli/flags/file-flags.js';
import { imageArg, imageFlags, jsonFlag } from '../cli/flags/image-flags.js';
import { deviceOf, fileJson, modeText, octalMode, timeText, xattrJson } from '../cli/reports/file-details.js';
import { print, printJson } from '../cli/terminal/output.js';
import { printFields } from '../cli/terminal/table.js';
import { type ByteString, byteString, display, ROOT_PATH } from '../core/base/byte-string.js';
import type { Time } from '../core/base/environment.js';
import { flagNames } from '../core/format/features.js';
import { InodeFlag, type Xattr } from '../core/format/inode-items.js';
import type { FileNode } from '../core/fs/read/file-system.js';

function inodeFlags({ item }: FileNode): string[] {
  return flagNames(item.flags, InodeFlag).map((name) => name.toLowerCase());
}

function exactTime(time: Time): string {
  return `${timeText(time)}.${String(time.nsec).padStart(9, '0')} UTC`;
}

function xattrText({ name, value }: Xattr): string {
  const isText = value.every((byte) => byte >= 0x20);
  return `${display(name)}=${isText ? `"${display(byteString(value))}"` : `0x${value.toString('hex')}`}`;
}

function printFile(path: ByteString, node: FileNode, target: ByteString | undefined, xattrs: readonly Xattr[]): void {
  const { item } = node;
  const device = deviceOf(node);
  printFields([
    ['Path', display(path)],
    ['Type', node.kind],
    ...(target === undefined ? [] : [['Target', display(target)] as const]),
    ...(device ? [['Device', `${device.major}:${device.minor}`] as const] : []),
    ['Size', item.size],
    ['Allocated', item.byteCount],
    ['Mode', `${octalMode(node)} (${modeText(node)})`],
    ['Owner', `${item.uid}:${item.gid}`],
    ['Links', item.links],
    ['Subvolume', node.subvolume.id],
    ['Inode', node.inode],
    ['Generation', item.generation],
    ['Flags', inodeFlags(node).join(',') || '-'],
    ['Accessed', exactTime(item.atime)],
    ['Modified', exactTime(item.mtime)],
    ['Changed', exactTime(item.ctime)],
    ['Created', exactTime(item.otime)],
    ...xattrs.map((xattr) => ['Xattr', xattrText(xattr)] as const),
  ]);
}

export default command({
  summary: 'Show all that an image records about a file',
  description:
    'Shows type, size, mode, owner, inode, flags, the four times and the extended attributes. A symlink is shown itself, unless -L is given.',
  examples: [
    { description: 'One file', command: 'btrkit stat disk.img /etc/passwd' },
    { description: 'What a symlink leads to, as JSON', command: 'btrkit stat -L --json disk.img /bin/sh' },
  ],
  args: { image: imageArg, paths: pathsArg },
  flags: {
    dereference: Flags.boolean({ char: 'L', summary: 'Follow a symlink, within the image' }),
    ...jsonFlag,
    ...readingFlags,
    ...imageFlags,
  },
  run(context, { args, flags }) {
    const fs = openFileSystem(context, flags);
    for (const [index, path] of args.paths.entries()) {
      const node = fs.resolve(path || ROOT_PATH, { followLast: flags.dereference === true });
      const target = fs.shownTarget(node);
      const xattrs = node.subvolume.xattrs(node.inode);
      if (flags.json) {
        printJson({
          ...fileJson({ path, node, target }),
          generation: String(node.item.generation),
          flags: inodeFlags(node),
          xattrs: xattrs.map(xattrJson),
        });
      } else {
        if (index > 0) print();
        printFile(path, node, target, xattrs);
      }
    }
  },
});
