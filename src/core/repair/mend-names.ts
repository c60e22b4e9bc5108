// Each name is stored three times. For the inodes in doubt, all three are taken out and put back as most of them agree.
import { type ByteString, display } from '../base/byte-string.js';
import { BtrkitError } from '../base/errors.js';
import { MAX_U64 } from '../base/numbers.js';
import { decodeDirEntries, encodeDirEntries, FIRST_DIR_INDEX, kindOfMode } from '../format/inode-items.js';
import { ItemType, key } from '../format/key.js';
import { addName } from '../fs/names.js';
import { type Subvolume, TOP_FOLDER } from '../fs/subvolume.js';

/** What the items say of one name. */
export interface Claim {
  readonly inode: number;
  readonly parent: number;
  readonly name: ByteString;
  index?: number;
  /** One bit for each kind of item that has it. */
  witnesses: number;
  /** The file types in its entries. */
  readonly types: number[];
}

/** A name without its entry by hash is the likelier to be true than one with nothing else. */
const Witness = { HASHED: 1, INDEXED: 2, REF: 4 } as const;

export function isCorroborated({ witnesses }: Claim): boolean {
  return (witnesses & (witnesses - 1)) !== 0;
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
  for (const item of tree.items()) {
    const { objectid, type, offset } = item.key;
    if (type !== ItemType.DIR_ITEM && type !== ItemType.DIR_INDEX) continue;
    const entries = decodeDirEntries(item.data);
    const kept = entries.filter(
      ({ location }) => location.type !== ItemType.INODE_ITEM || !inodes.has(Number(location.objectid)),
    );
    if (kept.length === entries.length) continue;
    for (const entry of entries.filter((each) => !kept.includes(each))) {
      const claim = witness(
        Number(entry.location.objectid),
        Number(objectid),
        entry.name,
        type === ItemType.DIR_ITEM ? Witness.HASHED : Witness.INDEXED,
      );
      claim.types.push(entry.type);
      if (type === ItemType.DIR_INDEX) claim.index = Number(offset);
    }
    if (kept.length > 0) tree.put(item.key, encodeDirEntries(kept));
    else tree.delete(item.key);
  }
  const strength = (claim: Claim): number => claim.witnesses + (isCorroborated(claim) ? 8 : 0);
  return [...claims.values()].sort((left, right) => strength(right) - strength(left));
}

function usableName(name: ByteString): ByteString {
  return (name === '.' || name === '..' ? `_${name}` : name.replace(/[/\0]/g, '_')) as ByteString;
}

/** Returns the name that it got, if it got one. Where another file has the name, it gets the inode number appended. */
function restoreName(
  subvolume: Subvolume,
  { inode, parent, index: wanted = 0, name: claimed }: Claim,
): ByteString | undefined {
  let name = usableName(claimed);
  const holder = subvolume.findEntry(parent, name);
  if (holder) name = `${name.slice(0, 230)}#${inode}` as ByteString;
  if (holder?.location.objectid === inode || subvolume.findEntry(parent, name)) return undefined;
  const isFree = wanted >= FIRST_DIR_INDEX && wanted < 2 ** 48 && !subvolume.entryAt(parent, wanted);
  try {
    addName(subvolume, inode, { parent, name, index: isFree ? wanted : subvolume.nextIndex(parent) });
    return name;
  } catch (error) {
    if (error instanceof BtrkitError) return undefined;
    throw error;
  }
}

/**
 * A name with one witness stands only while its inode has fewer names than links: else it is a damaged twin of
 * another. Returns how many names each inode got.
 */
export function restoreNames(
  subvolume: Subvolume,
  claims: readonly Claim[],
  note: (inode: number, message: string) => void,
): Map<number, number> {
  const counts = new Map<number, number>();
  for (const claim of claims) {
    const { inode, parent } = claim;
    const item = subvolume.findInode(inode);
    const count = counts.get(inode) ?? 0;
    const label = `the name "${display(claim.name)}" in folder ${parent}`;
    if (inode === TOP_FOLDER) continue;
    const isWanted =
      item && (kindOfMode(item.mode) === 'dir' ? count === 0 : true) && (isCorroborated(claim) || count < item.links);
    const isPlaced = parent !== inode && kindOfMode(subvolume.findInode(parent)?.mode ?? 0) === 'dir';
    const name = isWanted && isPlaced ? restoreName(subvolume, claim) : undefined;
    if (name !== undefined) counts.set(inode, count + 1);
    if (name === undefined) note(inode, `removed ${label}`);
    else if (name !== claim.name) note(inode, `changed ${label}, which it cannot have`);
    else if (claim.witnesses !== (Witness.HASHED | Witness.INDEXED | Witness.REF)) note(inode, `completed ${label}`);
  }
  return counts;
}
