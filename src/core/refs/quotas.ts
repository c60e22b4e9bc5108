import { getOrMake } from '../base/maps.js';
import { type Logical, type U64 } from '../base/numbers.js';
import { isSubvolumeId, ItemType, key, TreeId } from '../format/key.js';
import { QgroupInfo, QuotaFlag, QuotaStatus, SimpleQuotaStatus } from '../format/space-items.js';
import type { Forest } from '../tree/forest.js';
import type { Tree } from '../tree/tree.js';
import { Backrefs } from './backrefs.js';
import { type Extent, extentOfBlock, forEachPointer } from './pointers.js';

export const QUOTA_STATUS_KEY = key(0, ItemType.QGROUP_STATUS, 0);

export function isSimpleMode(status: Buffer): boolean {
  return (QuotaStatus.decode(status).flags & QuotaFlag.SIMPLE_MODE) !== 0;
}

export interface Usage {
  referenced: number;
  exclusive: number;
}

/** Linux keeps the compressed numbers equal to the others. */
export function encodeQuotaUsage(generation: number, { referenced, exclusive }: Usage): Buffer {
  return QgroupInfo.encode({
    generation,
    referenced,
    referencedCompressed: referenced,
    exclusive,
    exclusiveCompressed: exclusive,
  });
}

/** Adds up what quota groups use. A subvolume's group has the subvolume's id; a higher one has a level in its top bits. */
export class QuotaTally {
  readonly usage = new Map<U64, Usage>();
  private readonly groupsBySubvolume = new Map<U64, readonly U64[]>();

  constructor(private readonly quotaTree: Tree) {}

  /** Counts bytes, which may be negative, for exactly these subvolumes. */
  add(subvolumes: readonly U64[], bytes: number): void {
    const members = new Map<U64, number>();
    for (const id of subvolumes)
      for (const group of this.groupsOf(id)) members.set(group, (members.get(group) ?? 0) + 1);
    for (const [group, count] of members) {
      const usage = getOrMake(this.usage, group, () => ({ referenced: 0, exclusive: 0 }));
      usage.referenced += bytes;
      if (count === subvolumes.length) usage.exclusive += bytes;
    }
  }

  /** Its own group and all above that. */
  private groupsOf(subvolume: U64): readonly U64[] {
    return getOrMake(this.groupsBySubvolume, subvolume, () => {
      const found = new Set([subvolume]);
      for (const group of found) {
        for (const { key: relation } of this.quotaTree.itemsOfType(group, ItemType.QGROUP_RELATION)) {
          if (relation.offset > group) found.add(relation.offset);
        }
      }
      return [...found];
    });
  }
}

/** By address, the length of each block and data extent that a tree reaches. */
function extentsOfTree(tree: Tree): Map<Logical, number> {
  const extents = new Map<Logical, number>();
  const note = ({ address, length }: Extent): void => void extents.set(address, length);
  for (const block of tree.walk()) {
    note(extentOfBlock(block));
    if (block.level === 0) forEachPointer(block, { tree: tree.id }, note);
  }
  return extents;
}

/** Keeps the quota numbers exact through one transaction. */
export class Quotas {
  /** By subvolume and address: how many more pointers to an extent the subvolume has than before. */
  private readonly pointers = new Map<U64, Map<Logical, { length: number; gained: number }>>();
  private readonly reassigned = new Map<Logical, number>();
  private readonly owned = new Map<U64, number>();

  private constructor(
    private readonly forest: Forest,
    private readonly status: Buffer,
  ) {}

  /** Undefined if quotas are off. */
  static open(forest: Forest): Quotas | undefined {
    const status = forest.findTree(TreeId.QUOTA)?.get(QUOTA_STATUS_KEY);
    return status && QuotaStatus.decode(status).flags & QuotaFlag.ON
      ? new Quotas(forest, Buffer.from(status))
      : undefined;
  }

  /** Simple quotas charge an extent for ever to the subvolume that made it. */
  get recordsOwners(): boolean {
    return isSimpleMode(this.status);
  }

  noteOwned(owner: U64 | undefined, generation: number, bytes: number): void {
    if (owner === undefined || !isSubvolumeId(owner) || !this.recordsOwners) return;
    if (generation < SimpleQuotaStatus.decode(this.status).enabledGeneration) return;
    this.owned.set(owner, (this.owned.get(owner) ?? 0) + bytes);
  }

  /** An extent to which a subvolume has as many pointers as before is still reached by it, or still not. */
  notePointer(treeId: U64, { address, length }: Extent, count: number): void {
    if (!isSubvolumeId(treeId)) return;
    const pointers = getOrMake(this.pointers, treeId, () => new Map());
    const gained = (pointers.get(address)?.gained ?? 0) + count;
    if (gained === 0) pointers.delete(address);
    else pointers.set(address, { length, gained });
  }

  /** For a snapshot that is taken or a subvolume that is dropped: all that it reaches changes hands. */
  noteWholeTree(tree: Tree): void {
    if (this.recordsOwners) return;
    for (const [address, length] of extentsOfTree(tree)) this.reassigned.set(address, length);
  }

  /** Gives the new group of a subvolume that was there before its numbers, as of the last commit. */
  countAnew(id: number): void {
    if (this.recordsOwners) return;
    const { flags, rescanProgress } = QuotaStatus.decode(this.status);
    const lastCommit = this.forest.lastCommit();
    const backrefs = new Backrefs(lastCommit);
    const tree = this.forest.tree(TreeId.QUOTA);
    const tally = new QuotaTally(tree);
    for (const [address, length] of extentsOfTree(lastCommit.tree(id))) {
      if (!(flags & QuotaFlag.RESCAN && address >= rescanProgress))
        tally.add([...backrefs.treesOf(address)].filter(isSubvolumeId), length);
    }
    const usage = tally.usage.get(id);
    if (usage) tree.put(key(0, ItemType.QGROUP_INFO, id), encodeQuotaUsage(this.forest.generation, usage));
  }

  /** For an extent that relocation gave another address. */
  noteMoved(from: Logical, to: Logical, length: number): void {
    if (!this.recordsOwners) this.reassigned.set(from, length).set(to, length);
  }

  /** Once the file trees are written and the extent tree knows of it. Returns by how much each group changed. */
  store(): ReadonlyMap<U64, Usage> {
    const tree = this.forest.tree(TreeId.QUOTA);
    const { generation } = this.forest;
    const tally = new QuotaTally(tree);
    if (this.recordsOwners) for (const [owner, bytes] of this.owned) tally.add([owner], bytes);
    else this.tallyReachability(tally);
    for (const [group, change] of tally.usage) {
      const infoKey = key(0, ItemType.QGROUP_INFO, group);
      const data = tree.get(infoKey);
      if (!data) continue;
      const info = QgroupInfo.decode(data);
      const referenced = Math.max(info.referenced + change.referenced, 0);
      const exclusive = Math.max(info.exclusive + change.exclusive, 0);
      tree.put(infoKey, encodeQuotaUsage(generation, { referenced, exclusive }));
    }
    // Linux takes numbers whose generation is not the superblock's for stale.
    QuotaStatus.set.generation(this.status, 0, generation);
    tree.put(QUOTA_STATUS_KEY, this.status);
    return tally.usage;
  }

  private tallyReachability(tally: QuotaTally): void {
    for (const pointers of this.pointers.values())
      for (const [address, { length }] of pointers) this.reassigned.set(address, length);
    if (this.reassigned.size === 0) return;
    const { flags, rescanProgress } = QuotaStatus.decode(this.status);
    const lastCommit = this.forest.lastCommit();
    const before = lastCommit.findTree(TreeId.EXTENT) && new Backrefs(lastCommit);
    const after = new Backrefs(this.forest);
    for (const [address, length] of this.reassigned) {
      if (flags & QuotaFlag.RESCAN && address >= rescanProgress) continue;
      if (before) tally.add([...before.treesOf(address)].filter(isSubvolumeId), -length);
      tally.add([...after.treesOf(address)].filter(isSubvolumeId), length);
    }
  }
}
