import { type ByteString, display, joinPath } from '../../base/byte-string.js';
import { unixError } from '../../base/errors.js';
import { type FileNode, nodeId } from '../../fs/read/file-system.js';
import { type Dentry, dentryIn } from '../../fs/write/dentry.js';
import type { EditContext } from '../../fs/write/edit-context.js';
import { removeTree } from '../../fs/write/remove.js';
import { copyNode } from '../copy.js';
import { plainFolder } from '../entry.js';
import type { Shape } from '../shape.js';
import type { TarEntry } from '../tar/tar-source.js';
import { type FileTree, unpack } from '../tar/unpack.js';
import { type Fill, ImageSink } from './image-sink.js';

/** Unpacks an archive into a folder of an image, which is made if it is missing. */
export function unpackInto(context: EditContext, to: Dentry, shape: Shape, entries: Iterable<[TarEntry, Fill]>): void {
  const sink = new ImageSink(context, to, { preserve: true, shape });
  const now = context.environment.now();
  let fill: Fill = () => {};
  const top = to.node ?? sink.add(plainFolder(now), to, fill);
  if (top.kind !== 'dir') throw unixError('ENOTDIR', display(to.path));
  /** Only these folders may be replaced: they hold nothing that the image had before. */
  const made = new Set<string>();
  const dentryOf = (folder: FileNode, names: readonly ByteString[]): Dentry =>
    dentryIn(context.fs, folder, names[names.length - 1], joinPath(to.path, names.join('/') as ByteString));
  const cleared = (dentry: Dentry): Dentry => {
    if (!dentry.node || (dentry.node.kind === 'dir' && !made.has(nodeId(dentry.node)))) return dentry;
    removeTree(context, dentry);
    return { ...dentry, node: undefined };
  };
  const tree: FileTree<FileNode> = {
    top,
    now,
    find: (folder, name) => context.fs.lookup(folder, name),
    kindOf: (node) => node.kind,
    targetOf: (symlink) => context.fs.readLink(symlink),
    describe: (node, entry) => sink.describe({ node, path: joinPath(to.path, entry.path) }, entry),
    create(folder, names, entry) {
      const node = sink.add(entry, cleared(dentryOf(folder, names)), fill);
      if (node.kind === 'dir') made.add(nodeId(node));
      return node;
    },
    // A hard link cannot cross subvolumes, so there it becomes a reflink.
    link(folder, names, node) {
      const dentry = dentryOf(folder, names);
      if (node.subvolume.id === folder.subvolume.id) sink.link(node, dentry);
      else copyNode(context, { node, path: dentry.path }, cleared(dentry), { preserve: true });
    },
  };
  for (const [entry, fillEntry] of entries) {
    fill = fillEntry;
    unpack(tree, entry);
  }
  sink.finish();
}
