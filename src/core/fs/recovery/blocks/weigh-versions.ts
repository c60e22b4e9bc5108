// Chooses, item by item, between a leaf with a bad checksum and the sound older versions of it.
import { alignDown, type U64 } from '../../../base/numbers.js';
import { FileExtentHead } from '../../../format/file-extent-item.js';
import { decodeDirEntries, InodeItem } from '../../../format/inode-items.js';
import { formatKey, ItemType } from '../../../format/key.js';
import type { Item, TreeBlock } from '../../../format/tree-block.js';
import type { RecoveryContext } from '../context.js';
import { faultOfItem } from '../items/item-fault.js';

/** `exact`: as last committed. `older`: from an earlier commit. `unverified`: from a block with a bad checksum or generation. */
export type Trust = 'exact' | 'older' | 'unverified';

export interface Version {
  readonly trust: Trust;
  readonly leaf: number;
  readonly items: readonly Item[];
}

const BLANK_SECTOR = Buffer.alloc(512);

/** The generation in which it says that it was written. Undefined for the items that something else can verify. */
function stampOf({ key, data }: Item): number | undefined {
  if (key.type === ItemType.INODE_ITEM) return InodeItem.get.transid(data, 0);
  if (key.type === ItemType.XATTR_ITEM) return decodeDirEntries(data)[0].transid;
  return key.type === ItemType.EXTENT_DATA ? FileExtentHead.get.generation(data, 0) : undefined;
}

/** What a drive could not read, or never wrote, comes back as zeros. */
function touchesHole({ bytes }: TreeBlock, { data }: Item): boolean {
  const start = data.byteOffset - bytes.byteOffset;
  for (let at = alignDown(start, BLANK_SECTOR.length); at < start + data.length; at += BLANK_SECTOR.length)
    if (BLANK_SECTOR.compare(bytes, at, at + BLANK_SECTOR.length) === 0) return true;
  return false;
}

/** An unverified item beats a sound older one only if it shows no harm, and says that it is newer. */
export function weighVersions(
  context: RecoveryContext,
  tree: U64,
  leaf: TreeBlock,
  own: Version,
  older: readonly Version[],
): Version[] {
  const rivals = new Map(older.flatMap(({ items }) => items).map((item) => [formatKey(item.key), item]));
  const beaten = new Set<Item>();
  for (const item of own.items) {
    const rival = rivals.get(formatKey(item.key));
    const isHarmed = faultOfItem(context, tree, item) !== undefined || touchesHole(leaf, item);
    if (!rival || faultOfItem(context, tree, rival)) continue;
    const [former, stamp] = [stampOf(rival), isHarmed ? undefined : stampOf(item)];
    const isNewer =
      former === undefined || stamp === undefined
        ? !isHarmed && !item.data.equals(rival.data)
        : stamp > former || (stamp === former && item.data.length !== rival.data.length);
    beaten.add(isNewer ? rival : item);
  }
  return [own, ...older].map((version) => ({ ...version, items: version.items.filter((item) => !beaten.has(item)) }));
}
