import type { ByteString } from '../../../base/byte-string.js';
import { FILE_KINDS, type InodeRef, kindOfMode, newInodeItem } from '../../../format/inode-items.js';
import { ItemType } from '../../../format/key.js';
import { type Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import { addName } from './names.js';

const LOST_AND_FOUND = 'lost+found';
const ROOM_FOR_SUFFIX = 230;

/** Makes the folder if need be. Where something else has its name, it gets a number. */
function lostAndFound(subvolume: Subvolume): number {
  for (let attempt = 0; ; attempt++) {
    const name = (attempt === 0 ? LOST_AND_FOUND : `${LOST_AND_FOUND}.${attempt}`) as ByteString;
    const location = subvolume.findEntry(TOP_FOLDER, name)?.location;
    if (location) {
      const inode = Number(location.objectid);
      if (location.type === ItemType.INODE_ITEM && kindOfMode(subvolume.findInode(inode)?.mode ?? 0) === 'dir')
        return inode;
      continue;
    }
    const inode = subvolume.nextInodeNumber();
    const { ctime } = subvolume.inode(TOP_FOLDER);
    subvolume.putInode(inode, newInodeItem(subvolume.forest.generation, ctime, { mode: FILE_KINDS.dir.mode | 0o700 }));
    addName(subvolume, inode, { parent: TOP_FOLDER, index: subvolume.nextIndex(TOP_FOLDER), name });
    return inode;
  }
}

/** A free place in `lost+found`: under the wanted name or, if that is taken, with the number `id` appended. */
export function freeLostName(subvolume: Subvolume, id: number, wanted: string): InodeRef {
  const parent = lostAndFound(subvolume);
  let name = wanted as ByteString;
  for (let attempt = 0; subvolume.findEntry(parent, name); attempt++)
    name = `${wanted.slice(0, ROOM_FOR_SUFFIX)}#${id}${attempt === 0 ? '' : `.${attempt}`}` as ByteString;
  return { parent, index: subvolume.nextIndex(parent), name };
}

/** Gives an inode a name in `lost+found`, whose number it returns. The link count is the caller's. */
export function adopt(subvolume: Subvolume, inode: number, formerName?: ByteString): number {
  const ref = freeLostName(subvolume, inode, formerName ?? String(inode));
  addName(subvolume, inode, ref);
  return ref.parent;
}
