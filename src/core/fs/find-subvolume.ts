import { type ByteString, ROOT_PATH } from '../base/byte-string.js';
import { BtrkitError } from '../base/errors.js';
import { isSubvolumeId } from '../format/key.js';
import type { Forest } from '../tree/forest.js';
import { FileSystem } from './file-system.js';
import { requireSubvolume } from './subvolume-roots.js';

/** The id of a subvolume. Digits alone are an id; anything else is a path from the top-level subvolume. */
export function findSubvolume(forest: Forest, pathOrId: ByteString): number {
  if (/^\d+$/.test(pathOrId)) {
    const id = Number(pathOrId);
    if (Number.isSafeInteger(id) && isSubvolumeId(id) && forest.findRoot(id)?.item.refs) return id;
    throw new BtrkitError(
      'ENOENT',
      `there is no subvolume with the id ${pathOrId}`,
      'Run `btrkit subvolume list` to see them.',
    );
  }
  return requireSubvolume(new FileSystem(forest).resolve(pathOrId || ROOT_PATH), pathOrId);
}
