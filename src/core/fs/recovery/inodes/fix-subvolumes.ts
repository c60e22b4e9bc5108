// A subvolume's name is two items in the root tree and two in its parent's folder.
import { display } from '../../../base/byte-string.js';
import { unlessDamaged } from '../../../base/errors.js';
import { type InodeRef, kindOfMode } from '../../../format/inode-items.js';
import { isSubvolumeId, ItemType, key, TreeId } from '../../../format/key.js';
import { decodeRootRef } from '../../../format/root-items.js';
import type { Forest } from '../../../tree/forest.js';
import { Subvolume } from '../../read/subvolume.js';
import { defaultSubvolumeId, hasDefaultEntry, linkSubvolume } from '../../subvolume/roots.js';
import { freeLostName } from '../../write/items/lost-and-found.js';
import type { RecoveryContext } from '../context.js';
import { resizeFolder } from './fix-inodes.js';
import { freeIndex, usableName, withdrawEntries } from './fix-names.js';

interface Link extends InodeRef {
  readonly holder: number;
  readonly isEntry?: boolean;
}

/** Takes out every entry that names the subvolume, and returns them. */
function withdrawFrom(holder: Subvolume, id: number): Link[] {
  const entries = withdrawEntries(holder, ({ type, objectid }) => type === ItemType.ROOT_ITEM && objectid === id);
  const links = Array.from(entries, ({ parent, index = 0, name }) => ({
    holder: holder.id,
    parent,
    index,
    name,
    isEntry: true,
  }));
  for (const { parent } of links) resizeFolder(holder, parent);
  return links.reverse();
}

function withdrawRootRefs(forest: Forest, id: number): Link[] {
  const tree = forest.tree(TreeId.ROOT);
  const links: Link[] = [];
  for (const { key, data } of tree.items()) {
    const [holder, child] = key.type === ItemType.ROOT_REF ? [key.objectid, key.offset] : [key.offset, key.objectid];
    if ((key.type !== ItemType.ROOT_REF && key.type !== ItemType.ROOT_BACKREF) || child !== id) continue;
    const { folder, index, name } = decodeRootRef(data);
    links.push({ holder: Number(holder), parent: folder, index, name });
    tree.delete(key);
  }
  return links;
}

function holdersAbove(forest: Forest, id: number): Set<number> {
  const trail = new Set([id]);
  for (const each of trail)
    for (const { key } of forest.tree(TreeId.ROOT).itemsOfType(each, ItemType.ROOT_BACKREF))
      trail.add(Number(key.offset));
  return trail;
}

function withdrawLinks(forest: Forest, id: number, live: readonly number[], suspected: readonly number[]): Link[] {
  const refs = withdrawRootRefs(forest, id);
  const holders = new Set(
    [...refs.map(({ holder }) => holder), ...suspected].filter((holder) => live.includes(holder)),
  );
  const claims = [...refs, ...[...holders].flatMap((holder) => withdrawFrom(new Subvolume(forest, holder), id))];
  // Snapshots keep the entries of their source, so with no other clue the oldest subvolume that has one is the parent.
  for (const holder of live)
    if (claims.length === 0 && live.includes(id)) claims.push(...withdrawFrom(new Subvolume(forest, holder), id));
  return claims;
}

function fixLink(
  { forest, notes }: RecoveryContext,
  id: number,
  live: readonly number[],
  claims: readonly Link[],
): void {
  if (!live.includes(id)) return notes.add('fix', `removed the name of subvolume ${id}, which does not exist`);
  const votes = (link: Link): number =>
    claims.filter(({ holder, parent, name }) => holder === link.holder && parent === link.parent && name === link.name)
      .length;
  const isUsable = ({ holder, parent, name }: Link): boolean => {
    if (!live.includes(holder) || holdersAbove(forest, holder).has(id) || usableName(name) !== name) return false;
    const subvolume = new Subvolume(forest, holder);
    return kindOfMode(subvolume.findInode(parent)?.mode ?? 0) === 'dir' && !subvolume.findEntry(parent, name);
  };
  const [best] = claims.filter(isUsable).sort((left, right) => votes(right) - votes(left)) as (Link | undefined)[];
  const holder = new Subvolume(forest, best?.holder ?? TreeId.FS);
  const place = best ?? freeLostName(holder, id, `subvolume-${id}`);
  linkSubvolume(holder, id, { ...place, index: freeIndex(holder, place.parent, place.index) });
  resizeFolder(holder, place.parent);
  notes.add('fix', `named it "${display(place.name)}"${best ? '' : ' in lost+found'}`, { tree: id });
}

/** The subvolumes whose four items do not agree. */
function* brokenLinks(forest: Forest, live: readonly number[]): Generator<number> {
  const rootTree = forest.tree(TreeId.ROOT);
  const named = new Set<number>();
  for (const { key: itemKey, data } of rootTree.items()) {
    if (itemKey.type !== ItemType.ROOT_REF && itemKey.type !== ItemType.ROOT_BACKREF) continue;
    const isRef = itemKey.type === ItemType.ROOT_REF;
    const [holderId, id] = (isRef ? [itemKey.objectid, itemKey.offset] : [itemKey.offset, itemKey.objectid]).map(
      Number,
    );
    const twin = rootTree.get(key(itemKey.offset, isRef ? ItemType.ROOT_BACKREF : ItemType.ROOT_REF, itemKey.objectid));
    const holder = live.includes(holderId) && live.includes(id) ? new Subvolume(forest, holderId) : undefined;
    const { folder, index, name } = decodeRootRef(data);
    const entries = [holder?.entryAt(folder, index), holder?.findEntry(folder, name)];
    if (!twin?.equals(data) || entries.some((entry) => entry?.location.objectid !== id || entry.name !== name))
      yield id;
    named.add(id);
  }
  yield* live.filter((id) => id !== TreeId.FS && !named.has(id));
}

/** Whether its folder is known to have lacked the name later than the root tree had it. */
function isRefuted(context: RecoveryContext, id: number, { holder, parent, index, isEntry }: Link): boolean {
  const knownAt = context.knownAt(TreeId.ROOT, key(id, ItemType.ROOT_BACKREF, holder));
  return (
    !isEntry && !context.undeleted.has(id) && context.knownAt(holder, key(parent, ItemType.DIR_INDEX, index)) > knownAt
  );
}

export function fixSubvolumeLinks(context: RecoveryContext): void {
  const { forest } = context;
  const live = [...forest.roots()].map(({ key }) => key.objectid).filter(isSubvolumeId);
  const suspects = new Map<number, number[]>();
  for (const { code, name, inode, key, tree } of context.hinted(
    'subvolume-link',
    'subvolume-unlinked',
    'name-mismatch',
    'entry-type',
  )) {
    const id = name?.isSubvolume ? inode : code.startsWith('subvolume') ? Number(key?.objectid) : undefined;
    if (id !== undefined && id !== TreeId.FS) suspects.set(id, [...(suspects.get(id) ?? []), Number(tree)]);
  }
  for (const id of context.aged.size > 0 ? brokenLinks(forest, live) : [])
    if (id !== TreeId.FS) suspects.set(id, suspects.get(id) ?? []);
  // All are taken out first, since a damaged entry may stand in the place of a true one.
  const withdrawn = [...suspects].map(([id, holders]) => ({ id, claims: withdrawLinks(forest, id, live, holders) }));
  for (const { id, claims } of withdrawn) {
    const standing = claims.filter((claim) => !isRefuted(context, id, claim));
    fixLink(context, id, live, standing);
  }
  const defaultId = unlessDamaged(() => defaultSubvolumeId(forest));
  if (defaultId === undefined || !live.includes(defaultId) || !hasDefaultEntry(forest)) context.hasLostDefault = true;
}
