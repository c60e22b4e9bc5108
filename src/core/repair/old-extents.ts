import type { Logical, U64 } from '../base/numbers.js';
import type { Inspection } from '../check/inspection.js';
import { type StoredExtent, storedExtents } from '../check/stored-extents.js';
import { ItemType } from '../format/key.js';
import { DATA_LEVEL } from '../space/pointers.js';

/** What is left of the extent tree. It is rebuilt in any case, but until then it is a second opinion on each pointer. */
export class OldExtents {
  readonly byAddress = new Map<Logical, StoredExtent>();
  private byHolder: Map<string, StoredExtent[]> | undefined;

  constructor(inspection: Inspection) {
    for (const extent of storedExtents(inspection, () => {})) this.byAddress.set(extent.address, extent);
  }

  hasData(address: Logical, length: number): boolean {
    const extent = this.byAddress.get(address);
    return extent?.level === DATA_LEVEL && extent.length === length;
  }

  hasBlock(address: Logical, generation: number): boolean {
    const extent = this.byAddress.get(address);
    return extent !== undefined && extent.level !== DATA_LEVEL && extent.item.generation === generation;
  }

  /** The data that is said to start at `origin` of a file with this inode number. */
  dataOfFile(inode: U64, origin: U64): readonly StoredExtent[] {
    return this.holders().get(`${inode}@${origin}`) ?? [];
  }

  /** The data that is counted in the name of a leaf. */
  dataOfLeaf(leaf: Logical): readonly StoredExtent[] {
    return this.holders().get(`${leaf}`) ?? [];
  }

  private holders(): Map<string, StoredExtent[]> {
    if (this.byHolder) return this.byHolder;
    const holders = new Map<string, StoredExtent[]>();
    for (const extent of this.byAddress.values()) {
      if (extent.level !== DATA_LEVEL) continue;
      const names = extent.refs.map(({ type, owner, inode, offset }) =>
        type === ItemType.EXTENT_DATA_REF ? `${inode}@${offset}` : `${owner}`,
      );
      for (const name of new Set(names)) holders.set(name, [...(holders.get(name) ?? []), extent]);
    }
    return (this.byHolder = holders);
  }
}
