import type { U64 } from '../../../base/numbers.js';
import { InodeFlag, InodeItem } from '../../../format/inode-items.js';
import { ItemType } from '../../../format/key.js';
import { decodeFileExtent, type FileExtent } from '../../read/extent-map.js';
import type { RecoveryContext } from '../context.js';

/** A file gets checksums when these flags are cleared: data that is written in place cannot have any. */
export const WITHOUT_CHECKSUMS = InodeFlag.NODATASUM | InodeFlag.NODATACOW;

export interface FileData {
  readonly extent: FileExtent;
  readonly tree: U64;
  readonly inode: number;
  /** Of the inode. */
  readonly flags: number;
}

/** Every pointer to data, in all file trees. They must have been mended. */
export function* allFileData({ forest, fileTrees }: RecoveryContext): Generator<FileData> {
  for (const tree of fileTrees) {
    let flags = 0;
    for (const item of forest.tree(tree).items()) {
      if (item.key.type === ItemType.INODE_ITEM) flags = InodeItem.get.flags(item.data, 0);
      if (item.key.type !== ItemType.EXTENT_DATA) continue;
      const extent = decodeFileExtent(item);
      if (extent.diskAddress !== 0) yield { extent, tree, inode: Number(item.key.objectid), flags };
    }
  }
}
