import type { DamageError } from '../../../base/errors.js';
import type { Logical } from '../../../base/numbers.js';
import type { BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import type { Forest } from '../../../tree/forest.js';
import { type BlockPlace, TreeWalk, type Visit } from '../../../tree/tree-walk.js';
import type { OnDamage } from '../on-damage.js';
import { SectorSet } from './sector-set.js';
import type { TreeRoot } from './tree-roots.js';

export interface Finder<T> {
  /** Sees each pointer before its block is read, so it finds blocks that cannot be. */
  atPointer?(pointer: BlockPointer): readonly T[];
  /** Without it, no leaf is read. */
  inLeaf?(leaf: TreeBlock): readonly T[];
}

/**
 * Looks through whole trees without the extent tree. What it returns gives all that is found in one tree, whether or not
 * an earlier one had it too. A block that several trees share is read once.
 */
export function treeSearch<T>(forest: Forest, finder: Finder<T>, onDamage: OnDamage): (root: TreeRoot) => readonly T[] {
  const { blocks, volume } = forest;
  const seen = new SectorSet(volume.sectorSize);
  const foundBelow = new Map<Logical, readonly T[]>();
  let bytesRead = 0;
  const read = ({ tree, pointer }: BlockPlace): TreeBlock | undefined => {
    if (!seen.add(pointer.address) || (pointer.level === 0 && !finder.inLeaf)) return undefined;
    volume.observer.progress('Reading trees', (bytesRead += volume.nodeSize), undefined, 'bytes');
    return blocks.readUncached(tree, pointer);
  };
  const foundAt = ({ pointer, block }: Visit, below: () => (readonly T[])[]): readonly T[] => {
    const known = foundBelow.get(pointer.address);
    if (known) return known;
    const inside = block?.level === 0 ? (finder.inLeaf?.(block) ?? []) : below().flat();
    const found = [...new Set([...(finder.atPointer?.(pointer) ?? []), ...inside])];
    if (found.length > 0) foundBelow.set(pointer.address, found);
    return found;
  };
  const visitor = { read, onDamage: (error: DamageError) => void onDamage(error) };
  return ({ id, pointer, item }) =>
    new TreeWalk(blocks, { ...visitor, rootItem: item }).fold({ tree: id, pointer }, foundAt);
}
