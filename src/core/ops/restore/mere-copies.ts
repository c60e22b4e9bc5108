// Which snapshots a restore may leave out.
import { hasFlag } from '../../base/numbers.js';
import { orDamage } from '../../base/errors.js';
import { listSubvolumes, type SubvolumeInfo } from '../../fs/subvolume/list.js';
import { RootFlag, type RootItem } from '../../format/root-items.js';
import { TreeId } from '../../format/key.js';
import type { Forest } from '../../tree/forest.js';

/** A snapshot starts with the marks of its origin's last change. */
function isChangedSinceTaken({ flags, ctransid, otransid, ctime, otime }: RootItem): boolean {
  if (ctransid !== otransid || hasFlag(flags, RootFlag.READ_ONLY)) return ctransid > otransid;
  return ctime.sec === otime.sec ? ctime.nsec >= otime.nsec : ctime.sec > otime.sec;
}

/**
 * The ids of the snapshots that are only an earlier state of something that is restored. To btrfs, a root that was rolled
 * back and an incremental backup are snapshots too, but they hold the newest files.
 */
export function mereCopies(forest: Forest): Set<number> {
  const all = listSubvolumes(forest, () => {}).filter(({ isDeleted }) => !isDeleted);
  const byUuid = new Map(all.map((info) => [info.uuid, info]));
  // A top-level subvolume without a UUID is the origin of the snapshots that name none.
  const originOf = ({ parentUuid }: SubvolumeInfo): SubvolumeInfo | undefined =>
    parentUuid ? byUuid.get(parentUuid) : all.find(({ id, uuid }) => id === TreeId.FS && !uuid);
  // A read-only snapshot of what was received has the same mark.
  const isReceived = (info: SubvolumeInfo): boolean =>
    info.isReadOnly && info.receivedUuid !== undefined && info.receivedUuid !== originOf(info)?.receivedUuid;
  const superseded = new Set(all.filter(isReceived).map(originOf));
  // Ids rise, so the last with each origin stays.
  const newestOf = new Map(all.filter(({ isSnapshot }) => isSnapshot).map((info) => [info.parentUuid, info]));

  // A replay changes trees in memory, and leaves their root items.
  const replayed = new Set(forest.changedTrees().map(({ id }) => id));

  const copies = new Set<number>();
  const isMereCopy = (info: SubvolumeInfo): boolean => {
    if (!info.isSnapshot || info.isDefault || replayed.has(info.id)) return false;
    if (isReceived(info)) return superseded.has(info);
    const item = forest.findRoot(info.id)?.item;
    if (!item || isChangedSinceTaken(item)) return false;
    const origin = originOf(info);
    if (!origin) return info.isReadOnly && info.parentUuid !== undefined && newestOf.get(info.parentUuid) !== info;
    // A writable snapshot of a snapshot is how a rollback is made.
    return info.isReadOnly || !copies.has(origin.id);
  };
  for (const info of all) if (orDamage(() => isMereCopy(info)) === true) copies.add(info.id);
  return copies;
}
