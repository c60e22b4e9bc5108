// The sums and lists that follow from the derived extents and from the root items.
import { getOrMake } from '../base/maps.js';
import type { U64 } from '../base/numbers.js';
import { RangeSet } from '../base/ranges.js';
import type { Chunk } from '../format/chunk-items.js';
import { compareKeys, formatKey, isSubvolumeId, type Key } from '../format/key.js';
import { uuidKeysOf } from '../format/root-items.js';
import { SimpleQuotaStatus } from '../format/space-items.js';
import type { Root } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import type { DerivedExtent } from './derivation.js';
import { DATA_LEVEL } from './pointers.js';
import { isSimpleMode, QuotaTally, type Usage } from './quotas.js';
import type { TreeSet, TreeSets } from './tree-sets.js';

/** What is used and what is free in one block group. It takes the extents in the order of their addresses. */
export class GroupUse {
  used = 0;
  private readonly gaps = new RangeSet();
  private end: number;

  constructor(readonly chunk: Chunk) {
    this.end = chunk.start;
  }

  add(address: number, length: number): void {
    this.gaps.add(this.end, address);
    this.end = Math.max(this.end, address + length);
    this.used += length;
  }

  /** Once all extents are added. */
  get free(): RangeSet {
    this.gaps.add(this.end, this.chunk.start + this.chunk.length);
    return this.gaps;
  }
}

/** Counts what each quota group uses, by the rules of the given status item. */
export class QuotaCount {
  private readonly bySet = new Map<TreeSet, number>();
  private readonly byOwner = new Map<U64, number>();
  /** Undefined unless these are simple quotas. */
  private readonly enabledGeneration: number | undefined;

  constructor(
    private readonly sets: TreeSets,
    status: Buffer,
  ) {
    this.enabledGeneration = isSimpleMode(status) ? SimpleQuotaStatus.decode(status).enabledGeneration : undefined;
  }

  /** Under simple quotas only its extent item, `stored`, knows who is charged for data. */
  add(extent: DerivedExtent, stored?: { readonly generation: number; readonly quotaOwner?: U64 }): void {
    if (this.enabledGeneration === undefined) {
      const set = this.sets.ofAll(extent.blocks);
      this.bySet.set(set, (this.bySet.get(set) ?? 0) + extent.length);
      return;
    }
    const owner = stored && extent.level === DATA_LEVEL ? stored.quotaOwner : extent.owner;
    if (owner !== undefined && (stored ?? extent).generation >= this.enabledGeneration)
      this.byOwner.set(owner, (this.byOwner.get(owner) ?? 0) + extent.length);
  }

  /** By quota group. The tree gives the relations between the groups. */
  usage(quotaTree: Tree): Map<U64, Usage> {
    const tally = new QuotaTally(quotaTree);
    for (const [{ ids }, bytes] of this.bySet) tally.add([...ids].filter(isSubvolumeId), bytes);
    for (const [owner, bytes] of this.byOwner) tally.add([owner].filter(isSubvolumeId), bytes);
    return tally.usage;
  }
}

/** The items of the UUID tree in key order, each with the subvolumes that it lists. */
export function uuidEntriesOf(roots: Iterable<Root>): { key: Key; ids: number[] }[] {
  const entries = new Map<string, { key: Key; ids: number[] }>();
  for (const { key, item } of roots) {
    // An old kernel that has written the item since leaves the newer fields stale, and shows it by this.
    if (!isSubvolumeId(key.objectid) || item.refs === 0 || item.generationV2 !== item.generation) continue;
    for (const entryKey of uuidKeysOf(item))
      getOrMake(entries, formatKey(entryKey), () => ({ key: entryKey, ids: [] })).ids.push(key.objectid);
  }
  return [...entries.values()].sort((left, right) => compareKeys(left.key, right.key));
}
