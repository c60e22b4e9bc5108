import { type ByteString, joinPath, splitPath } from '../../base/byte-string.js';
import { DamageError, orDamage } from '../../base/errors.js';
import type { FileNode, FileSystem } from './file-system.js';
import { FolderReader } from './folder-reader.js';
import { findReachable } from '../write/dentry.js';
import { type FaultHandler, salvageTop, walk } from './walk.js';

export interface ListedName {
  readonly path: ByteString;
  readonly name: ByteString;
}

export interface ListedFile extends ListedName {
  readonly node: FileNode;
  /** Of a symlink, if it can be read. */
  readonly target?: ByteString;
}

export interface ListOptions {
  readonly recursive: boolean;
  readonly onFault: FaultHandler;
}

function nodeAt(fs: FileSystem, path: ByteString, onFault: FaultHandler): FileNode {
  return splitPath(path).length === 0 ? salvageTop(fs, path, onFault) : fs.resolve(path, { followLast: false });
}

/** The sorted names in a folder, or in the one that a symlink leads to. Any other path gives itself. */
export function listNames(fs: FileSystem, path: ByteString, { recursive, onFault }: ListOptions): Iterable<ListedName> {
  const named = nodeAt(fs, path, onFault);
  const folder = named.kind === 'symlink' ? findReachable(fs, path) : named;
  if (folder?.kind !== 'dir') return [{ path, name: path }];
  if (recursive) return walk(fs, folder, path, { onFault, sorted: true });
  // Without a look at the inodes, which may each lie in another block.
  const { children, faults } = new FolderReader().read(folder);
  for (const fault of faults) onFault(path, fault);
  const names = children.map(({ name }) => name).sort();
  return names.map((name) => ({ path: joinPath(path, name), name }));
}

/** What a folder holds, sorted by name. Any other path gives its own file. */
export function* listFiles(
  fs: FileSystem,
  path: ByteString,
  { recursive, onFault }: ListOptions,
): Generator<ListedFile> {
  const node = nodeAt(fs, path, onFault);
  const files: Iterable<ListedFile> =
    node.kind === 'dir'
      ? walk(fs, node, path, { onFault, sorted: true, enters: () => recursive })
      : [{ path, name: path, node }];
  for (const file of files) {
    const target = orDamage(() => fs.shownTarget(file.node));
    if (target instanceof DamageError) onFault(file.path, target.message);
    yield typeof target === 'string' ? { ...file, target } : file;
  }
}
