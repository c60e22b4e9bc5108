import { type ByteString, joinPath, ROOT_PATH } from '../../base/byte-string.js';
import { NULL_UUID, type Time, type Uuid } from '../../base/environment.js';
import { DamageError, orDamage } from '../../base/errors.js';
import { hasFlag, safeNumber } from '../../base/numbers.js';
import { isSubvolumeId, ItemType, MAX_KEY, MIN_KEY, TreeId } from '../../format/key.js';
import { decodeRootItem, decodeRootRef, RootFlag, type RootItem } from '../../format/root-items.js';
import type { Item } from '../../format/tree-block.js';
import type { Forest } from '../../tree/forest.js';
import { pathOf } from '../read/paths.js';
import { defaultSubvolumeId } from './roots.js';

export interface SubvolumeInfo {
  readonly id: number;
  /** The subvolume that holds its name. The top-level subvolume and deleted ones have none. */
  parentId?: number;
  /** From the top-level subvolume. A deleted one has none. */
  path?: ByteString;
  readonly generation: number;
  readonly createdGeneration: number;
  readonly created: Time;
  readonly uuid?: Uuid;
  /** That of the subvolume of which this is a snapshot. */
  readonly parentUuid?: Uuid;
  readonly receivedUuid?: Uuid;
  readonly isSnapshot: boolean;
  readonly isReadOnly: boolean;
  readonly isDefault: boolean;
  /** It has lost its name, and its blocks are not all freed yet. */
  readonly isDeleted: boolean;
}

function infoOf(id: number, item: RootItem, isSnapshot: boolean, isDefault: boolean): SubvolumeInfo {
  const unlessNull = (uuid: Uuid): Uuid | undefined => (uuid === NULL_UUID ? undefined : uuid);
  return {
    id,
    path: id === TreeId.FS ? ROOT_PATH : undefined,
    generation: item.generation,
    createdGeneration: item.otransid,
    created: item.otime,
    uuid: unlessNull(item.uuid),
    parentUuid: unlessNull(item.parentUuid),
    receivedUuid: unlessNull(item.receivedUuid),
    isSnapshot,
    isReadOnly: hasFlag(item.flags, RootFlag.READ_ONLY),
    isDefault,
    isDeleted: item.refs === 0,
  };
}

/** By id, with the top-level subvolume and deleted ones. `onDamage` hears of what is left out; without it, that throws. */
export function listSubvolumes(forest: Forest, onDamage?: (error: DamageError) => void): SubvolumeInfo[] {
  const found: SubvolumeInfo[] = [];
  const defaultId = orDamage(() => defaultSubvolumeId(forest));
  const add = ({ key: { objectid, type, offset }, data }: Item): void => {
    const last = found.at(-1);
    if (type === ItemType.ROOT_ITEM && isSubvolumeId(objectid)) {
      found.push(infoOf(objectid, decodeRootItem(data), offset !== 0, objectid === defaultId));
    } else if (type === ItemType.ROOT_BACKREF && last?.id === objectid) {
      const { folder, name } = decodeRootRef(data);
      last.parentId = safeNumber(offset);
      last.path = joinPath(pathOf(forest, last.parentId, folder), name);
    }
  };
  for (const item of forest.tree(TreeId.ROOT).items(MIN_KEY, MAX_KEY, onDamage)) {
    const damage = orDamage(() => add(item));
    if (!(damage instanceof DamageError)) continue;
    if (!onDamage) throw damage;
    onDamage(damage);
  }
  return found;
}
