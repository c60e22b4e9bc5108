import { type ByteString, splitPath } from '../base/byte-string.js';
import { BtrkitError, DamageError, orDamage } from '../base/errors.js';
import type { FileNode, FileSystem } from './file-system.js';
import { type FaultHandler, salvageTop, walk } from './walk.js';

export interface ListedFile {
  readonly path: ByteString;
  readonly name: ByteString;
  readonly node: FileNode;
  readonly target?: ByteString;
}

export interface ListOptions {
  readonly recursive: boolean;
  /** Read symlinks. One that is asked for by name is then listed itself, even if it leads to a folder. */
  readonly withTargets: boolean;
  readonly onFault: FaultHandler;
}

function folderBehind(fs: FileSystem, symlink: ByteString): FileNode | undefined {
  try {
    const node = fs.resolve(symlink);
    return node.kind === 'dir' ? node : undefined;
  } catch (error) {
    if (error instanceof BtrkitError) return undefined;
    throw error;
  }
}

/** What a folder holds, sorted by name; or the file itself. */
export function* listPath(fs: FileSystem, path: ByteString, options: ListOptions): Generator<ListedFile> {
  const { recursive, withTargets, onFault } = options;
  const isTop = splitPath(path).length === 0;
  const named = isTop ? salvageTop(fs, path, onFault) : fs.resolve(path, { followLast: false });
  const start = (named.kind === 'symlink' && !withTargets && folderBehind(fs, path)) || named;
  const files: Iterable<ListedFile> =
    start.kind === 'dir'
      ? walk(fs, start, path, { onFault, sorted: true, enters: () => recursive })
      : [{ path, name: path, node: start }];
  for (const file of files) {
    const target = withTargets && file.node.kind === 'symlink' ? orDamage(() => fs.readLink(file.node)) : undefined;
    if (target instanceof DamageError) onFault(file.path, target.message);
    yield typeof target === 'string' ? { ...file, target } : file;
  }
}
