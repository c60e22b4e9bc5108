// From inodes back to paths, for reports. Damage gives fewer or partial paths, never an error.
import { type ByteString, joinPath, ROOT_PATH } from '../../base/byte-string.js';
import { orDamage } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import { ItemType, TreeId } from '../../format/key.js';
import { decodeRootRef } from '../../format/root-items.js';
import type { Forest } from '../../tree/forest.js';
import { Subvolume, TOP_FOLDER } from './subvolume.js';

interface InodeLocation {
  readonly subvolume: number;
  readonly inode: number;
}

/** Each folder that names an inode, with the name. */
function namesOf(
  forest: Forest,
  { subvolume, inode }: InodeLocation,
  limit: number,
): (InodeLocation & { name: ByteString })[] {
  const names: (InodeLocation & { name: ByteString })[] = [];
  orDamage(() => {
    if (inode === TOP_FOLDER) {
      for (const { key, data } of forest.tree(TreeId.ROOT).itemsOfType(subvolume, ItemType.ROOT_BACKREF)) {
        const { folder, name } = decodeRootRef(data);
        names.push({ subvolume: safeNumber(key.offset), inode: folder, name });
      }
      return;
    }
    for (const { parent, name } of new Subvolume(forest, subvolume).refs(inode)) {
      if (names.push({ subvolume, inode: parent, name }) >= limit) return;
    }
  });
  return names;
}

function isTop({ subvolume, inode }: InodeLocation): boolean {
  return subvolume === TreeId.FS && inode === TOP_FOLDER;
}

/** One path from the top-level subvolume. Where the names end short of that, it starts with `<subvolume S, inode N>`. */
export function pathOf(forest: Forest, subvolume: number, inode: number): ByteString {
  const names: ByteString[] = [];
  const seen = new Set<string>();
  let place: InodeLocation = { subvolume, inode };
  while (!isTop(place)) {
    const label = `<subvolume ${place.subvolume}, inode ${place.inode}>` as ByteString;
    const [parent] = seen.has(label) ? [] : namesOf(forest, place, 1);
    if (!parent) return [label, ...names.reverse()].join('/') as ByteString;
    seen.add(label);
    names.push(parent.name);
    place = parent;
  }
  return joinPath(ROOT_PATH, names.reverse().join('/') as ByteString);
}

/** A path for each hard link, and at least one. */
export function pathsOf(forest: Forest, subvolume: number, inode: number, limit = Infinity): ByteString[] {
  const names = namesOf(forest, { subvolume, inode }, limit);
  if (names.length === 0) return [pathOf(forest, subvolume, inode)];
  return names.map((parent) => joinPath(pathOf(forest, parent.subvolume, parent.inode), parent.name));
}
