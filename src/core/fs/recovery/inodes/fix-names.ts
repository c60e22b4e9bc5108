// Each name is stored three times. For the inodes in doubt, all three are taken out and put back as most of them agree.
import { type ByteString, display } from '../../../base/byte-string.js';
import { BtrkitError } from '../../../base/errors.js';
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import {
  decodeDirEntries,
  type DirEntry,
  encodeDirEntries,
  FIRST_DIR_INDEX,
  kindOfMode,
} from '../../../format/inode-items.js';
import { ItemType, key, type Key } from '../../../format/key.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import { type Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import { addName } from '../../write/items/names.js';
import type { RecoveryContext } from '../context.js';
import { agesOf, type Name, noteOldName, Witness } from './name-ages.js';

/** What the items say of one name. */
export interface Claim extends Name {
  index?: number;
  /** One bit for each kind of item that has it. */
  witnesses: number;
  /** The file types in its entries. */
  readonly types: number[];
  /** Where items were lost: the last generation in which it was known. No later item speaks against it. */
  knownAt?: number;
}

export function isCorroborated({ witnesses, knownAt }: Claim): boolean {
  return (witnesses & (witnesses - 1)) !== 0 || knownAt !== undefined;
}

/** Leaves out those that a later item refutes, and puts the latest first. */
export function weighClaims(context: RecoveryContext, tree: U64, claims: readonly Claim[]): Claim[] {
  const standing = claims.filter((claim) => {
    const { presentAt, absentAt } = agesOf(context, tree, claim, claim.witnesses);
    const isUnexplained =
      absentAt === EXACT ||
      (claim.index === undefined &&
        context.knownAt(tree, key(claim.inode, ItemType.INODE_REF, claim.parent)) === EXACT);
    // An item from a block that could not be verified has no age.
    if (presentAt > 0 && !isUnexplained) claim.knownAt = presentAt;
    return absentAt <= presentAt || (presentAt === 0 && absentAt !== EXACT);
  });
  const ageOf = ({ knownAt = EXACT }: Claim): number => Math.min(knownAt, Number.MAX_VALUE);
  return standing.sort((left, right) => ageOf(right) - ageOf(left));
}

/** Takes the entries that point at a wanted place out of all folders. Each comes with its folder, and its index if it has one. */
export function* withdrawEntries(
  { tree }: Subvolume,
  isWanted: (location: Key) => boolean,
): Generator<DirEntry & { parent: number; index?: number }> {
  for (const { key: itemKey, data } of tree.items()) {
    const { objectid, type, offset } = itemKey;
    if (type !== ItemType.DIR_ITEM && type !== ItemType.DIR_INDEX) continue;
    const entries = decodeDirEntries(data);
    const kept = entries.filter(({ location }) => !isWanted(location));
    if (kept.length === entries.length) continue;
    if (kept.length > 0) tree.put(itemKey, encodeDirEntries(kept));
    else tree.delete(itemKey);
    const place = { parent: Number(objectid), index: type === ItemType.DIR_INDEX ? Number(offset) : undefined };
    for (const entry of entries) if (!kept.includes(entry)) yield { ...entry, ...place };
  }
}

/** The wanted index of a folder if it is possible and free, and else the next. */
export function freeIndex(subvolume: Subvolume, folder: number, wanted = 0): number {
  const isFree = wanted >= FIRST_DIR_INDEX && wanted < 2 ** 48 && !subvolume.entryAt(folder, wanted);
  return isFree ? wanted : subvolume.nextIndex(folder);
}

/** Removes all items of the inodes' names, and returns what they said, the best attested first. */
export function withdrawNames(subvolume: Subvolume, inodes: ReadonlySet<number>): Claim[] {
  const { tree } = subvolume;
  const claims = new Map<string, Claim>();
  const witness = (inode: number, parent: number, name: ByteString, kind: number): Claim => {
    const claim = claims.get(`${inode}/${parent}/${name}`) ?? { inode, parent, name, witnesses: 0, types: [] };
    claims.set(`${inode}/${parent}/${name}`, claim);
    claim.witnesses |= kind;
    return claim;
  };
  for (const inode of inodes) {
    for (const { parent, name, index } of subvolume.refs(inode))
      witness(inode, parent, name, Witness.REF).index = index;
    tree.deleteRange(key(inode, ItemType.INODE_REF), key(inode, ItemType.INODE_EXTREF, MAX_U64));
  }
  const isWanted = ({ type, objectid }: Key): boolean => type === ItemType.INODE_ITEM && inodes.has(Number(objectid));
  for (const { location, parent, name, type, index } of withdrawEntries(subvolume, isWanted)) {
    const claim = witness(
      Number(location.objectid),
      parent,
      name,
      index === undefined ? Witness.HASHED : Witness.INDEXED,
    );
    claim.types.push(type);
    claim.index = index ?? claim.index;
  }
  const strength = (claim: Claim): number => claim.witnesses + (isCorroborated(claim) ? 8 : 0);
  return [...claims.values()].sort((left, right) => strength(right) - strength(left));
}

/** The name itself, if a file can have it. */
export function usableName(name: ByteString): ByteString {
  return (name === '.' || name === '..' ? `_${name}` : name.replace(/[/\0]/g, '_')) as ByteString;
}

/** Returns the name that it got, if it got one. Where another file has the name, it gets the inode number appended. */
function restoreName(subvolume: Subvolume, { inode, parent, index, name: claimed }: Claim): ByteString | undefined {
  let name = usableName(claimed);
  const holder = subvolume.findEntry(parent, name);
  if (holder) name = `${name.slice(0, 230)}#${inode}` as ByteString;
  if (holder?.location.objectid === inode || subvolume.findEntry(parent, name)) return undefined;
  try {
    addName(subvolume, inode, { parent, name, index: freeIndex(subvolume, parent, index) });
    return name;
  } catch (error) {
    if (error instanceof BtrkitError) return undefined;
    throw error;
  }
}

/**
 * A name with one witness stands only while its inode has fewer names than links: else it is a damaged twin of
 * another. So does one that is older than another, as after a rename. Returns how many names each inode got.
 */
export function restoreNames(
  context: RecoveryContext,
  subvolume: Subvolume,
  claims: readonly Claim[],
): Map<number, number> {
  const counts = new Map<number, number>();
  const latest = new Map<number, number>();
  for (const claim of claims) {
    const { inode, parent, knownAt = EXACT } = claim;
    const note = (message: string): void => context.notes.add('fix', message, { tree: subvolume.id, inode });
    const item = subvolume.findInode(inode);
    const count = counts.get(inode) ?? 0;
    const label = `the name "${display(claim.name)}" in folder ${parent}`;
    if (inode === TOP_FOLDER) continue;
    const isSure = isCorroborated(claim) && knownAt >= (latest.get(inode) ?? 0);
    const isWanted = item && (kindOfMode(item.mode) === 'dir' ? count === 0 : true) && (isSure || count < item.links);
    const isPlaced = parent !== inode && kindOfMode(subvolume.findInode(parent)?.mode ?? 0) === 'dir';
    const name = isWanted && isPlaced ? restoreName(subvolume, claim) : undefined;
    if (name === undefined) {
      note(`removed ${label}`);
      continue;
    }
    counts.set(inode, count + 1);
    if (count === 0) latest.set(inode, knownAt);
    if (knownAt !== EXACT) noteOldName(context, subvolume.id, inode);
    if (name !== claim.name) note(`changed ${label}, which it cannot have`);
    else if (claim.witnesses !== Witness.ALL) note(`completed ${label}`);
  }
  return counts;
}
