// A name is stored three times, and where the three are known as of different generations, the latest word stands.
import type { ByteString } from '../../../base/byte-string.js';
import type { U64 } from '../../../base/numbers.js';
import { extendedRefHash, nameHash } from '../../../format/key-hash.js';
import { ItemType, key } from '../../../format/key.js';
import type { RecoveryContext } from '../context.js';

export interface Name {
  readonly inode: number;
  readonly parent: number;
  readonly name: ByteString;
  readonly index?: number;
}

/** A name without its entry by hash is the likelier to be true than one with nothing else. */
export const Witness = { HASHED: 1, INDEXED: 2, REF: 4, ALL: 7 } as const;

/** The last generations in which any item had the name, and in which one that should have had it did not. */
export function agesOf(
  context: RecoveryContext,
  tree: U64,
  { inode, parent, name, index }: Name,
  witnesses: number,
): { presentAt: number; absentAt: number } {
  const at = (objectid: number, type: number, offset: U64): number =>
    context.knownAt(tree, key(objectid, type, offset));
  const [plain, extended] = [
    at(inode, ItemType.INODE_REF, parent),
    at(inode, ItemType.INODE_EXTREF, extendedRefHash(parent, name)),
  ];
  const ages: [witness: number, knownAt: number][] = [
    [Witness.HASHED, at(parent, ItemType.DIR_ITEM, nameHash(name))],
    [Witness.INDEXED, index === undefined ? 0 : at(parent, ItemType.DIR_INDEX, index)],
    [Witness.REF, witnesses & Witness.REF ? plain : Math.min(plain, extended)],
  ];
  const latest = (isPresent: boolean): number =>
    Math.max(
      0,
      ...ages.filter(([witness]) => Boolean(witness & witnesses) === isPresent).map(([, knownAt]) => knownAt),
    );
  return { presentAt: latest(true), absentAt: latest(false) };
}

export function noteOldName({ notes }: RecoveryContext, tree: U64, inode: number): void {
  notes.addCommonDoubt('its name is from an earlier commit, and may have been removed on purpose', {
    tree,
    inode,
    effect: 'old-name',
  });
}
