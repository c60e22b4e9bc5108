import type { Logical } from '../../../base/numbers.js';
import type { BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import type { Forest } from '../../../tree/forest.js';
import { type OnDamage, orNull } from '../on-damage.js';
import { SectorSet } from './sector-set.js';
import { isFreed, type TreeRoot } from './tree-roots.js';

export interface Finder<T> {
  /** Sees each pointer before its block is read, so it finds blocks that cannot be. */
  atPointer?(pointer: BlockPointer): readonly T[];
  /** Without it, no leaf is read. */
  inLeaf?(leaf: TreeBlock): readonly T[];
}

/** Looks through whole trees without the extent tree. A block that several trees share is read once. */
export class TreeSearch<T> {
  private readonly seen: SectorSet;
  private readonly foundBelow = new Map<Logical, readonly T[]>();
  private bytesRead = 0;

  constructor(
    private readonly forest: Forest,
    private readonly finder: Finder<T>,
    private readonly onDamage: OnDamage,
  ) {
    this.seen = new SectorSet(forest.volume.sectorSize);
  }

  /** All that is found in one tree, whether or not an earlier one had it too. */
  in(root: TreeRoot, pointer = root.pointer): readonly T[] {
    const { address } = pointer;
    if (!this.seen.add(address)) return this.foundBelow.get(address) ?? [];
    const found = new Set([...(this.finder.atPointer?.(pointer) ?? []), ...this.inside(root, pointer)]);
    if (found.size > 0) this.foundBelow.set(address, [...found]);
    return [...found];
  }

  private inside(root: TreeRoot, pointer: BlockPointer): readonly T[] {
    const { blocks, volume } = this.forest;
    if (pointer.level === 0 && !this.finder.inLeaf) return [];
    const block = orNull(this.onDamage, () => blocks.readUncached(root.id, pointer));
    volume.observer.progress('Reading trees', (this.bytesRead += volume.nodeSize), undefined, 'bytes');
    if (!block) return [];
    if (block.level === 0) return this.finder.inLeaf?.(block) ?? [];
    return Array.from({ length: block.count }, (_, slot) =>
      isFreed(root, block, slot) ? [] : this.in(root, block.childPointer(slot)),
    ).flat();
  }
}
