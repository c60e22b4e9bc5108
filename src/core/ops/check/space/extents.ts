// Compares the extent tree with the pointers, and feeds each extent to the checks that need sums of them.
import { MAX_U64 } from '../../../base/numbers.js';
import type { RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { type Chunk, GroupFlag } from '../../../format/chunk-items.js';
import { ExtentFlag, isSameReference, type Reference } from '../../../format/extent-items.js';
import { ItemType, key, TreeId, treeName } from '../../../format/key.js';
import { BlockMark } from '../../../refs/block-graph.js';
import { compareReferences, type DerivedExtent, mergeReferences } from '../../../refs/derivation.js';
import type { QuotaCount } from '../../../refs/derived-accounts.js';
import { DATA_LEVEL, type Extent } from '../../../refs/pointers.js';
import type { StoredExtent } from '../../../refs/stored-extents.js';
import type { FoundItem } from '../../../tree/sound-items.js';
import { stripeEnd } from '../../../volume/layout.js';
import type { CheckContext } from '../context.js';
import type { Coverage } from '../data/coverage.js';
import type { Finding } from '../report/findings.js';
import type { Survey } from '../scan/survey.js';
import type { GroupCheck } from './groups.js';
import { type ExtentPair, extentPairs } from './stored-extents.js';

function describeReference({ type, owner, inode, offset }: Reference): string {
  if (type === ItemType.TREE_BLOCK_REF) return `the ${treeName(owner)}`;
  if (type !== ItemType.EXTENT_DATA_REF) return `the block ${owner}`;
  return `inode ${inode} of the ${treeName(owner)} at offset ${BigInt.asIntN(64, BigInt(offset))}`;
}

function describeExtent({ address, length, level }: Extent): string {
  return level === DATA_LEVEL ? `the ${formatSize(length)} of data at ${address}` : `the tree block ${address}`;
}

/** The references that are counted differently. Both lists are sorted. */
function differenceOf(
  derived: readonly Reference[],
  stored: readonly Reference[],
): { ref: Reference; expected: number; found: number }[] {
  const differences = [];
  for (let [left, right] = [0, 0]; left < derived.length || right < stored.length;) {
    const order =
      left === derived.length ? 1 : right === stored.length ? -1 : compareReferences(derived[left], stored[right]);
    const ref = order <= 0 ? derived[left] : stored[right];
    const [expected, found] = [order <= 0 ? derived[left++].count : 0, order >= 0 ? stored[right++].count : 0];
    if (expected !== found) differences.push({ ref, expected, found });
  }
  return differences;
}

/** The usual case: one reference, and nothing amiss. */
function agreesPlainly({ length, level, isFullBackref, refs }: DerivedExtent, stored: StoredExtent): boolean {
  const { item } = stored;
  if (refs.length !== 1 || stored.refs.length !== 1 || length !== stored.length || level !== stored.level) return false;
  if (isFullBackref || item.flags & ExtentFlag.FULL_BACKREF) return false;
  return refs[0].count === item.refs && stored.refs[0].count === item.refs && isSameReference(refs[0], stored.refs[0]);
}

export class ExtentCheck {
  /** The derived extent that reaches furthest so far. */
  private previous: DerivedExtent | undefined;
  private dataEnd = 0;

  constructor(
    private readonly context: CheckContext,
    private readonly survey: Survey,
    private readonly coverage: Coverage,
    private readonly groups: GroupCheck,
    /** What only the log uses so far. */
    private readonly logged: RangeSet,
  ) {}

  run(quotas: QuotaCount | undefined): void {
    const { chunks, superblock } = this.context.volume;
    let [count, done] = [0, 0];
    for (const pair of extentPairs(this.context, this.survey.derivation, (item) => this.takeOther(item))) {
      const { extent, derived, stored } = pair;
      const chunk = chunks.find(extent.address);
      const isPlaced = !derived || !chunk || this.checkPlace(derived, chunk);
      const agrees = this.compare(pair);
      if (chunk) this.groups.add(chunk, extent, agrees && isPlaced);
      if (derived) quotas?.add(derived, stored?.item);
      if (extent.level === DATA_LEVEL) this.checkChecksumsUpTo(extent.address, extent.length);
      done += extent.length;
      if (count++ % 1024 === 0) this.context.progress('Comparing extents', done, superblock.bytesUsed, 'bytes');
    }
    this.checkChecksumsUpTo(Infinity, 0);
  }

  private report(extent: Extent, code: Finding['code'], fault: string, more: Partial<Finding> = {}): false {
    const range = { start: extent.address, end: extent.address + extent.length };
    this.context.report({ code, range, message: `${describeExtent(extent)} ${fault}`, ...more });
    return false;
  }

  private takeOther(item: FoundItem): void {
    const { key: itemKey, block } = item;
    if (itemKey.type === ItemType.BLOCK_GROUP_ITEM) return this.groups.takeItem(TreeId.EXTENT, item);
    if (this.context.blindSpot(TreeId.EXTENT, key(itemKey.objectid, 0), itemKey)) return;
    const message = 'this reference belongs to no extent item';
    this.context.report({ code: 'extent-references', tree: TreeId.EXTENT, block, key: itemKey, message });
  }

  private checkPlace(extent: DerivedExtent, chunk: Chunk): boolean {
    const { address, length, level, owner, blocks } = extent;
    const { graph } = this.survey.derivation.map;
    const { previous } = this;
    if (!previous || address + length > previous.address + previous.length) this.previous = extent;
    // A wrong pointer that leads to no block has been reported as that.
    if (level !== DATA_LEVEL && graph.has(blocks[0], BlockMark.LOST)) return true;
    if (previous && address < previous.address + previous.length && !graph.has(previous.blocks[0], BlockMark.LOST))
      return this.report(extent, 'extent-overlap', `overlaps ${describeExtent(previous)}`);
    if (level === DATA_LEVEL) {
      if (!extent.isWritten && this.survey.summedPreallocations.has(address))
        this.report(extent, 'checksum-stray', 'has checksums, but was never written');
      return true;
    }
    const about = { tree: owner, block: address };
    if (!(chunk.type & (owner === TreeId.CHUNK ? GroupFlag.SYSTEM : GroupFlag.METADATA)))
      this.report(extent, 'extent-misplaced', 'is in a block group of another kind', about);
    if (address + length > stripeEnd(chunk, address))
      this.report(extent, 'block-crosses-stripe', 'lies in two stripes', about);
    return true;
  }

  /** Returns whether the extent surely takes the space that it seems to. */
  private compare({ extent, derived, stored }: ExtentPair): boolean {
    const { context } = this;
    const { hiddenPointers } = this.survey;
    if (derived && stored) return agreesPlainly(derived, stored) || this.compareItem(derived, stored);
    const cause = stored ? hiddenPointers : this.blindSpotOf(extent);
    if (cause) {
      context.countConsequence(cause, 'extents');
      return true;
    }
    if (stored) return this.report(extent, 'extent-unused', 'has no pointer to it', placeOf(stored));
    const isLost =
      extent.level !== DATA_LEVEL && this.survey.derivation.map.graph.has(derived?.blocks[0] ?? 0, BlockMark.LOST);
    return !isLost && this.report(extent, 'extent-missing', 'has no extent item', { tree: TreeId.EXTENT });
  }

  private blindSpotOf({ address }: Extent): Finding | undefined {
    return this.context.blindSpot(TreeId.EXTENT, key(address, 0), key(address, ItemType.SHARED_DATA_REF, MAX_U64));
  }

  private compareItem(derived: DerivedExtent, stored: StoredExtent): boolean {
    const report = (field: string, expected: number, found: number, fault: string): false =>
      this.report(derived, 'extent-references', fault, { ...placeOf(stored), field, expected, found });
    const isLost =
      derived.level !== DATA_LEVEL && this.survey.derivation.map.graph.has(derived.blocks[0], BlockMark.LOST);
    if (derived.length !== stored.length)
      return report('length', derived.length, stored.length, `has the length ${stored.length} in its extent item`);
    if (derived.level !== stored.level && !isLost)
      return report('level', derived.level, stored.level, 'has another kind or level in its extent item');
    const { refs, flags } = stored.item;
    if (derived.isFullBackref !== ((flags & ExtentFlag.FULL_BACKREF) !== 0)) {
      const fault = derived.isFullBackref ? 'lacks the flag FULL_BACKREF' : 'must not have the flag FULL_BACKREF';
      report('flags', flags ^ ExtentFlag.FULL_BACKREF, flags, fault);
      return true;
    }
    const listed = stored.refs.reduce((sum, { count }) => sum + count, 0);
    const differences = differenceOf(derived.refs, mergeReferences(stored.refs));
    const blind = listed !== refs || differences.length > 0 ? this.blindSpotOf(derived) : undefined;
    const { hiddenPointers } = this.survey;
    const certain = differences.find(({ expected, found }) => expected > found || !hiddenPointers);
    const cause = blind ?? (listed === refs && !certain && differences.length > 0 ? hiddenPointers : undefined);
    if (cause) this.context.countConsequence(cause, 'extents');
    else if (certain) {
      const { ref, expected, found } = certain;
      report(
        'references',
        expected,
        found,
        `is counted ${found} times for ${describeReference(ref)}, which points at it ${expected} times`,
      );
    } else if (listed !== refs) report('refs', listed, refs, `counts ${refs} references, but lists ${listed}`);
    return true;
  }

  /** Between the data so far and this extent there must be no checksums. */
  private checkChecksumsUpTo(address: number, length: number): void {
    const { context, dataEnd } = this;
    this.dataEnd = Math.max(dataEnd, address + length);
    if (address <= dataEnd || (this.survey.hiddenPointers && context.blindSpot(TreeId.EXTENT))) return;
    for (const range of this.coverage.within(dataEnd, address)) {
      if (this.logged.covers(range.start, range.end)) continue;
      const message = `the ${formatSize(range.end - range.start)} at ${range.start} have checksums, but are in no extent`;
      context.report({ code: 'checksum-stray', tree: TreeId.CSUM, range, message });
    }
  }
}

function placeOf({ key: itemKey, block }: StoredExtent): Partial<Finding> {
  return { tree: TreeId.EXTENT, block, key: itemKey };
}
