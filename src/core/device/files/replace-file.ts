import { accessSync, constants, realpathSync, renameSync, rmSync, statSync, writeFileSync } from 'node:fs';
import { dirname } from 'node:path';
import { calling } from '../../base/errors.js';
import { flushFolderOf } from './open-file.js';
/** Makes or replaces a small file whole, so that a kill leaves the old one or the new one. A symlink stays. */
export function replaceFile(named: string, bytes: Uint8Array | string): void {
  calling(named, () => {
    const former = statSync(named, { throwIfNoEntry: false });
    const path = former ? realpathSync(named) : named;
    const draft = `${path}.new`;
    rmSync(draft, { force: true });
    writeFileSync(draft, bytes, { flag: 'wx', flush: true, mode: former?.mode });
    renameSync(draft, path);
    flushFolderOf(path);
  });
}

export function isReplaceable(path: string): boolean {
  try {
    accessSync(dirname(realpathSync(path)), constants.W_OK);
    return statSync(path).isFile();
  } catch {
    return false;
  }
}
