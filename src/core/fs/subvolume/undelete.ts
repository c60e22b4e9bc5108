// Linux deletes a subvolume in two steps: it takes its name, and later its cleaner frees the tree. This takes back the first.
import { type ByteString, display, joinPath, ROOT_PATH } from '../../base/byte-string.js';
import { BtrkitError, unlessDamaged } from '../../base/errors.js';
import { safeNumber } from '../../base/numbers.js';
import { isSubvolumeId, ItemType, key, ObjectId, TreeId } from '../../format/key.js';
import { decodeRootRef, isHalfDropped, RootFlag } from '../../format/root-items.js';
import { forestUnder, recordedRoots, type RootCandidate, scannedRoots } from '../../recovery/root-candidates.js';
import { addQuotaGroup } from '../../refs/quota-groups.js';
import { Quotas } from '../../refs/quotas.js';
import type { Forest, Root } from '../../tree/forest.js';
import { FileSystem } from '../read/file-system.js';
import { pathOf } from '../read/paths.js';
import { Subvolume, TOP_FOLDER } from '../read/subvolume.js';
import { type Dentry, findReachable, locate, requireCreatable } from '../write/dentry.js';
import type { EditContext } from '../write/edit-context.js';
import { giveName } from './create.js';
import { changeUuidEntries, LIST_SUBVOLUMES } from './roots.js';

function requireWhole(forest: Forest, id: number): Root {
  const root = isSubvolumeId(id) ? forest.findRoot(id) : undefined;
  if (!root)
    throw new BtrkitError('ENOENT', `there is no subvolume with the id ${id}, or it is cleaned up already`, [
      LIST_SUBVOLUMES,
      { remedy: 'restore-deleted' },
    ]);
  if (root.item.refs > 0) throw new BtrkitError('EEXIST', `subvolume ${id} is not deleted`, LIST_SUBVOLUMES);
  if (isHalfDropped(root.item))
    throw new BtrkitError('ENOENT', `Linux has begun to clean up subvolume ${id}`, { remedy: 'restore-subvolume', id });
  // A name for a tree without a top folder would only be more damage.
  new Subvolume(forest, id).inode(TOP_FOLDER);
  return root;
}

/** Its path under an older root, if it had a name then. */
function pathUnder(
  forest: Forest,
  candidate: RootCandidate,
  { key: { objectid }, item }: Root,
): ByteString | undefined {
  const older = forestUnder(forest.blocks, candidate);
  const id = safeNumber(objectid);
  const then = older.findRoot(id)?.item;
  // Ids are used again.
  if (then?.uuid !== item.uuid || then.otransid !== item.otransid) return undefined;
  const [backref] = older.tree(TreeId.ROOT).itemsOfType(id, ItemType.ROOT_BACKREF);
  if (!backref) return undefined;
  const { folder, name } = decodeRootRef(backref.data);
  // The older blocks of its folder may be overwritten.
  const paths = [older, forest].map((trees) => pathOf(trees, safeNumber(backref.key.offset), folder));
  const path = paths.find((each) => each.startsWith(ROOT_PATH));
  return path && joinPath(path, name);
}

/** Only older versions of the root tree have it. */
function lastPath(forest: Forest, root: Root): ByteString | undefined {
  const { superblock } = forest.volume;
  for (const candidates of [() => recordedRoots(superblock), () => scannedRoots(forest.blocks)]) {
    for (const candidate of candidates().filter(({ generation }) => generation <= superblock.generation)) {
      const path = unlessDamaged(() => pathUnder(forest, candidate, root));
      if (path) return path;
    }
  }
  return undefined;
}

function lastPlace(forest: Forest, id: number, root: Root): Dentry {
  const hint = 'Give a path for it.';
  const path = lastPath(forest, root);
  if (!path) throw new BtrkitError('ENOENT', `the last path of subvolume ${id} is no longer on record`, hint);
  const fs = new FileSystem(forest);
  const was = `subvolume ${id} was at ${display(path)}`;
  if (findReachable(fs, path.slice(0, path.lastIndexOf('/') + 1) as ByteString) === undefined)
    throw new BtrkitError('ENOENT', `${was}, but that folder is gone`, hint);
  const dentry = locate(fs, path);
  if (dentry.node) throw new BtrkitError('EEXIST', `${was}, but that name is taken`, hint);
  return dentry;
}

/** Names it again, by default at its last path. Returns the path from the top-level subvolume. */
export function undeleteSubvolume(context: EditContext, id: number, place?: Dentry): ByteString {
  const { forest } = context;
  const root = requireWhole(forest, id);
  const dentry = place ?? lastPlace(forest, id, root);
  requireCreatable(context, dentry);
  const flags = Number(BigInt(root.item.flags) & ~BigInt(RootFlag.DEAD));
  forest.putRoot({ key: root.key, item: { ...root.item, refs: 1, flags } });
  forest.tree(TreeId.ROOT).delete(key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, id));
  changeUuidEntries(forest, root.item, (ids) => [...ids.filter((other) => other !== id), id]);
  if (addQuotaGroup(forest, id, dentry.folder.subvolume.id)) Quotas.open(forest)?.countAnew(id);
  giveName(context, dentry, id);
  return pathOf(forest, id, TOP_FOLDER);
}
