// Where the entries of an archive go, in a new file system as in one that exists.
import { type ByteString, display, splitPath } from '../../base/byte-string.js';
import type { Time } from '../../base/environment.js';
import { BtrkitError, unixError } from '../../base/errors.js';
import { type FileKind, kindOfMode } from '../../format/inode-items.js';
import { MAX_SYMLINK_HOPS } from '../../fs/read/file-system.js';
import { type Entry, plainFolder } from '../entry.js';
import type { TarEntry } from './tar-source.js';

/** The files that an archive is unpacked into. The last of `names` is the one in `folder`; all lead there from the top. */
export interface FileTree<Node> {
  readonly top: Node;
  readonly now: Time;
  find(folder: Node, name: ByteString): Node | undefined;
  kindOf(node: Node): FileKind | undefined;
  targetOf(symlink: Node): ByteString;
  describe(folder: Node, entry: Entry): void;
  /** Replaces what has the name, as `link` does. */
  create(folder: Node, names: readonly ByteString[], entry: Entry): Node;
  link(folder: Node, names: readonly ByteString[], file: Node): void;
}

function namesOf(path: ByteString): ByteString[] {
  const names = splitPath(path).filter((name) => name !== '.');
  if (names.includes('..' as ByteString))
    throw new BtrkitError('ERR_BAD_TAR', `the archive names ${display(path)}, and ".." is not allowed in a path`);
  if (path.includes('\0')) throw unixError('EINVAL', display(path));
  return names;
}

/** Makes the folders that are missing. Symlinks are followed as they would be with the top as the root. */
function folderOf<Node>(tree: FileTree<Node>, names: readonly ByteString[], path: ByteString): Node {
  const [ahead, walked, trail] = [names.slice(0, -1).reverse(), [] as ByteString[], [tree.top]];
  for (let name, followed = 0; (name = ahead.pop()) !== undefined;) {
    if (name === '..' && walked.pop() !== undefined) trail.pop();
    if (name === '..' || name === '.') continue;
    const parent = trail[trail.length - 1];
    const node = tree.find(parent, name) ?? tree.create(parent, [...walked, name], plainFolder(tree.now, path));
    if (tree.kindOf(node) === 'dir') {
      walked.push(name);
      trail.push(node);
      continue;
    }
    if (tree.kindOf(node) !== 'symlink') throw unixError('ENOTDIR', display(path));
    if (++followed > MAX_SYMLINK_HOPS) throw unixError('ELOOP', display(path));
    const target = tree.targetOf(node);
    if (target.startsWith('/')) [walked.length, trail.length] = [0, 1];
    ahead.push(...splitPath(target).reverse());
  }
  return trail[trail.length - 1];
}

function linkedFile<Node>(tree: FileTree<Node>, target: ByteString, path: ByteString): Node {
  const names = namesOf(target);
  const file = names.length > 0 ? tree.find(folderOf(tree, names, target), names[names.length - 1]) : undefined;
  if (file !== undefined && tree.kindOf(file) !== 'dir') return file;
  const link = `${display(path)} is a hard link to ${display(target)}`;
  throw new BtrkitError('ERR_BAD_TAR', `${link}, which is no file that comes earlier in the archive`);
}

/** Gives the node if it is a new one. */
export function unpack<Node>(tree: FileTree<Node>, entry: TarEntry): Node | undefined {
  const { path, mode, sameAs } = entry;
  const names = namesOf(path);
  const parent = folderOf(tree, names, path);
  const former = names.length === 0 ? tree.top : tree.find(parent, names[names.length - 1]);
  if (kindOfMode(mode) === 'dir' && former !== undefined && tree.kindOf(former) === 'dir') tree.describe(former, entry);
  else if (names.length === 0) throw unixError('ENOTDIR', `the archive's entry "${display(path)}"`);
  else if (sameAs !== undefined) tree.link(parent, names, linkedFile(tree, sameAs, path));
  else return tree.create(parent, names, entry);
  return undefined;
}
