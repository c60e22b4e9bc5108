// The names of subvolumes, and the UUID tree.
import { display } from '../../../base/byte-string.js';
import { DamageError, orDamage } from '../../../base/errors.js';
import { MAX_U64, readU64, type U64 } from '../../../base/numbers.js';
import { nameHash } from '../../../format/key-hash.js';
import { decodeDirEntries, FILE_KINDS } from '../../../format/inode-items.js';
import { formatKey, isSubvolumeId, ItemType, key, type Key, ObjectId, TreeId } from '../../../format/key.js';
import { decodeRootRef } from '../../../format/root-items.js';
import { defaultSubvolumeId } from '../../../fs/subvolume/roots.js';
import { uuidEntriesOf } from '../../../refs/derived-accounts.js';
import type { Finding } from '../report/findings.js';
import type { CheckContext } from '../context.js';

interface Link {
  readonly parent: number;
  readonly child: number;
  readonly data: Partial<Record<number, Buffer>>;
}

export function checkSubvolumes(context: CheckContext): void {
  const links = new Map<string, Link>();
  for (const { key: itemKey, data } of context.items(TreeId.ROOT)) {
    const { objectid, type, offset } = itemKey;
    if (type !== ItemType.ROOT_REF && type !== ItemType.ROOT_BACKREF) continue;
    const [parent, child] = (type === ItemType.ROOT_REF ? [objectid, offset] : [offset, objectid]).map(Number);
    const link = links.get(`${parent} ${child}`) ?? { parent, child, data: {} };
    link.data[type] = data;
    links.set(`${parent} ${child}`, link);
  }
  const refCounts = new Map(context.roots.map((root) => [root.key.objectid, root.item.refs]));
  const parents = new Map<U64, number[]>();
  for (const link of links.values()) {
    parents.set(link.child, [...(parents.get(link.child) ?? []), link.parent]);
    checkLink(context, link, refCounts);
  }
  checkDefault(context, refCounts);
  const reachable = new Set<U64>([TreeId.FS]);
  for (const { key: rootKey, item } of context.roots) {
    const id = rootKey.objectid;
    if (!isSubvolumeId(id)) continue;
    const about = { tree: TreeId.ROOT, key: rootKey };
    const count = id === TreeId.FS ? 1 : (parents.get(id)?.length ?? 0);
    const orphanKey = key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, id);
    if (context.blindSpot(TreeId.ROOT, key(id, ItemType.ROOT_BACKREF), key(id, ItemType.ROOT_BACKREF, MAX_U64)))
      continue;
    if (count === 0 && item.refs > 0) {
      context.report({
        code: 'subvolume-unlinked',
        ...about,
        field: 'refs',
        message: `subvolume ${id} is alive, but has no name`,
      });
    } else if (count === 0 && !context.get(TreeId.ROOT, orphanKey)) {
      const message = `subvolume ${id} was deleted, but has no orphan item`;
      context.reportMissing(TreeId.ROOT, orphanKey, 'subvolumes', { code: 'subvolume-unlinked', message });
    } else if (count !== item.refs) {
      const message = `subvolume ${id} counts ${item.refs} names, but has ${count}`;
      context.report({
        code: 'subvolume-link',
        ...about,
        field: 'refs',
        expected: count,
        found: item.refs,
        message,
      });
    } else if (isInLoop(id, parents, reachable)) {
      context.report({
        code: 'subvolume-link',
        ...about,
        field: 'loop',
        message: `subvolume ${id} is inside itself`,
      });
    }
  }
}

/** Linux fails to mount it, unless it is given another subvolume. */
function checkDefault(context: CheckContext, refCounts: ReadonlyMap<U64, number>): void {
  const id = orDamage(() => defaultSubvolumeId(context.forest));
  if (id instanceof DamageError || id === TreeId.FS || refCounts.get(id) || context.blindSpot(TreeId.ROOT)) return;
  const about = { tree: TreeId.ROOT, key: key(id, ItemType.ROOT_ITEM), field: 'default' };
  context.report({ code: 'subvolume-link', ...about, message: `the default subvolume, ${id}, does not exist` });
}

function isInLoop(id: U64, parents: ReadonlyMap<U64, number[]>, seen: Set<U64>): boolean {
  const trail = new Set<U64>();
  let at: U64 | undefined = id;
  for (; at !== undefined && !seen.has(at); at = parents.get(at)?.[0]) {
    seen.add(at);
    trail.add(at);
  }
  return at !== undefined && trail.has(at);
}

/** An entry with no such link is no fault: a snapshot keeps the entries of the subvolumes that were inside its source. */
function checkLink(context: CheckContext, { parent, child, data }: Link, refCounts: ReadonlyMap<U64, number>): void {
  const [forward, back] = [data[ItemType.ROOT_REF], data[ItemType.ROOT_BACKREF]];
  const { folder, index, name } = decodeRootRef(forward ?? back ?? Buffer.alloc(0));
  const label = `subvolume ${child}, "${display(name)}" in subvolume ${parent},`;
  const about = { code: 'subvolume-link', inode: child, name: { folder, name, isSubvolume: true } } as const;
  const [forwardKey, backKey] = [key(parent, ItemType.ROOT_REF, child), key(child, ItemType.ROOT_BACKREF, parent)];
  const report = (fault: string, cause?: Finding): void => {
    if (cause) context.countConsequence(cause, 'subvolumes');
    else context.report({ ...about, tree: parent, key: forwardKey, message: `${label} ${fault}` });
  };
  const hasEntry = (entryKey: Key): boolean =>
    decodeDirEntries(context.get(parent, entryKey) ?? Buffer.alloc(0)).some(
      ({ location, type, ...entry }) =>
        entry.name === name &&
        location.objectid === child &&
        location.type === ItemType.ROOT_ITEM &&
        type === FILE_KINDS.dir.entryType,
    );
  if (!refCounts.has(child)) return report('has no root item', context.rootBlindSpot(child));
  if (!refCounts.get(parent)) return report('has a parent that is gone', context.rootBlindSpot(parent));
  if (!forward) report('has no ROOT_REF', context.blindSpot(TreeId.ROOT, forwardKey));
  else if (!back) report('has no ROOT_BACKREF', context.blindSpot(TreeId.ROOT, backKey));
  else if (!forward.equals(back)) report('has a ROOT_REF and a ROOT_BACKREF that differ');
  const [byHash, byIndex] = [key(folder, ItemType.DIR_ITEM, nameHash(name)), key(folder, ItemType.DIR_INDEX, index)];
  if (!hasEntry(byHash)) report('has no entry by hash', context.blindSpot(parent, byHash));
  if (!hasEntry(byIndex)) report('has no entry by index', context.blindSpot(parent, byIndex));
}

export function checkUuidTree(context: CheckContext): void {
  const { superblock } = context.volume;
  // Linux brings a tree that an older kernel has neglected up to date when it mounts it.
  if (superblock.uuidTreeGeneration !== superblock.generation || context.blindSpot(TreeId.ROOT)) return;
  if (!context.roots.some((root) => root.key.objectid === TreeId.UUID)) return;
  const wanted = new Map<string, { key: Key; id: number }>();
  for (const entry of uuidEntriesOf(context.roots))
    for (const id of entry.ids) wanted.set(`${formatKey(entry.key)} ${id}`, { key: entry.key, id });
  for (const { key: itemKey, data, block } of context.items(TreeId.UUID)) {
    for (let at = 0; itemKey.type >= ItemType.UUID_KEY_SUBVOL && at < data.length; at += 8) {
      const id = readU64(data, at);
      if (wanted.delete(`${formatKey(itemKey)} ${id}`)) continue;
      context.report({
        code: 'uuid-entry',
        tree: TreeId.UUID,
        block,
        key: itemKey,
        message: `subvolume ${id} does not have this UUID`,
      });
    }
  }
  for (const { key: missing, id } of wanted.values()) {
    // Some versions of mkfs.btrfs give the top level a UUID and no entry. Nothing looks it up.
    if (id === TreeId.FS) continue;
    context.reportMissing(TreeId.UUID, missing, 'UUIDs', {
      code: 'uuid-entry',
      message: `subvolume ${id} is not listed`,
    });
  }
}
