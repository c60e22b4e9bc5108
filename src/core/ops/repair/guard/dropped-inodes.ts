// Which files can be read, to hold a repair's result against its start.
import { type ByteString } from '../../../base/byte-string.js';
import { orDamage } from '../../../base/errors.js';
import { InodeItem } from '../../../format/inode-items.js';
import { isInodeNumber, isSubvolumeId, ItemType, key, TreeId } from '../../../format/key.js';
import { decodeRootItem } from '../../../format/root-items.js';
import { pathOf } from '../../../fs/read/paths.js';
import type { Forest } from '../../../tree/forest.js';

const ignore = (): void => {};

function hasLinks(data: Buffer | undefined): boolean {
  return data?.length === InodeItem.size && InodeItem.get.links(data, 0) > 0;
}

/** The paths of the files that have an inode with links in `before`, and none in `after`. */
export function droppedFiles(before: Forest, after: Forest): ByteString[] {
  const dropped: ByteString[] = [];
  for (const root of before.tree(TreeId.ROOT).items(undefined, undefined, ignore)) {
    const id = root.key.objectid;
    if (root.key.type !== ItemType.ROOT_ITEM || !isSubvolumeId(id)) continue;
    orDamage(() => {
      const old = before.tree(id);
      // Its root item may have had a wrong key.
      const kept = after.findTree(id) ?? after.findTree(old.root.owner);
      if (decodeRootItem(root.data).refs === 0 || (!old.isChanged && old.root.address === kept?.root.address)) return;
      for (const item of old.items(undefined, undefined, ignore)) {
        const inode = item.key.objectid;
        if (item.key.type !== ItemType.INODE_ITEM || !isInodeNumber(inode) || !hasLinks(item.data)) continue;
        if (!hasLinks(kept?.get(key(inode, ItemType.INODE_ITEM)))) dropped.push(pathOf(before, id, inode));
      }
    });
  }
  return dropped;
}
