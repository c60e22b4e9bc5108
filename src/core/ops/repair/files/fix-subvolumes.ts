// A subvolume's name is two items in the root tree and two in its parent's folder.
import { display } from '../../../base/byte-string.js';
import { type InodeRef, kindOfMode } from '../../../format/inode-items.js';
import { isSubvolumeId, ItemType, TreeId } from '../../../format/key.js';
import { decodeRootRef } from '../../../format/root-items.js';
import { freeLostName } from '../../../fs/write/items/lost-and-found.js';
import { Subvolume } from '../../../fs/read/subvolume.js';
import { defaultSubvolumeId, linkSubvolume } from '../../../fs/subvolume/roots.js';
import type { Forest } from '../../../tree/forest.js';
import { resizeFolder } from './fix-inodes.js';
import { freeIndex, usableName, withdrawEntries } from './fix-names.js';
import type { RepairContext } from '../context.js';

interface Link extends InodeRef {
  readonly holder: number;
}

/** Takes out every entry that names the subvolume, and returns them. */
function withdrawFrom(holder: Subvolume, id: number): Link[] {
  const entries = withdrawEntries(holder, ({ type, objectid }) => type === ItemType.ROOT_ITEM && objectid === id);
  const links = Array.from(entries, ({ parent, index = 0, name }) => ({ holder: holder.id, parent, index, name }));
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

function fixLink({ forest, notes }: RepairContext, id: number, live: readonly number[], claims: readonly Link[]): void {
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

export function fixSubvolumeLinks(context: RepairContext): void {
  const { forest } = context;
  const live = [...forest.roots()].map(({ key }) => key.objectid).filter(isSubvolumeId);
  const suspects = new Map<number, number[]>();
  for (const { code, name, inode, key, tree } of context.found(
    'subvolume-link',
    'subvolume-unlinked',
    'name-mismatch',
    'entry-type',
  )) {
    const id = name?.isSubvolume ? inode : code.startsWith('subvolume') ? Number(key?.objectid) : undefined;
    if (id !== undefined && id !== TreeId.FS) suspects.set(id, [...(suspects.get(id) ?? []), Number(tree)]);
  }
  // All are taken out first, since a damaged entry may stand in the place of a true one.
  const withdrawn = [...suspects].map(([id, holders]) => ({ id, claims: withdrawLinks(forest, id, live, holders) }));
  for (const { id, claims } of withdrawn) fixLink(context, id, live, claims);
  if (!live.includes(defaultSubvolumeId(forest))) context.hasLostDefault = true;
}
