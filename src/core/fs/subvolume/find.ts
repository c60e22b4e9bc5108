import { type ByteString, ROOT_PATH } from '../../base/byte-string.js';
import { BtrkitError } from '../../base/errors.js';
import type { Remedy } from '../../base/remedy.js';
import { isSubvolumeId } from '../../format/key.js';
import type { RootItem } from '../../format/root-items.js';
import type { Forest } from '../../tree/forest.js';
import { FileSystem } from '../read/file-system.js';
import { LIST_SUBVOLUMES, requireSubvolume } from './roots.js';

/** Linux frees its blocks key by key, and notes how far it has come. */
function readDeleted({ volume }: Forest, id: number, { dropProgress }: RootItem): number {
  if (dropProgress.objectid === 0)
    volume.observer.warn(`subvolume ${id} is deleted, but Linux has not cleaned it up yet`);
  else volume.reportDamage(`subvolume ${id} is deleted and partly cleaned up, so its files may be gone or overwritten`);
  return id;
}

/** The id of a subvolume. Digits alone are an id; anything else is a path from the top-level subvolume. */
export function findSubvolume(forest: Forest, pathOrId: ByteString, { takesDeleted = false } = {}): number {
  if (!/^\d+$/.test(pathOrId)) return requireSubvolume(new FileSystem(forest).resolve(pathOrId || ROOT_PATH), pathOrId);
  const id = Number(pathOrId);
  const root = Number.isSafeInteger(id) && isSubvolumeId(id) ? forest.findRoot(id) : undefined;
  if (!root) throw new BtrkitError('ENOENT', `there is no subvolume with the id ${pathOrId}`, LIST_SUBVOLUMES);
  if (root.item.refs > 0) return id;
  if (takesDeleted) return readDeleted(forest, id, root.item);
  const hint: Remedy = { remedy: 'restore-subvolume', id };
  throw new BtrkitError('ENOENT', `subvolume ${id} is deleted, and waits for Linux to clean it up`, hint);
}
