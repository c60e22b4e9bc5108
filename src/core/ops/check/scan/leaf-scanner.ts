// The one pass over all leaves. It runs in any thread, and makes no object for an item that is sound.
import { NumberList } from '../../../base/number-list.js';
import { alignUp, type Logical, type U64 } from '../../../base/numbers.js';
import { ExtentFlag, ExtentItemHead } from '../../../format/extent-items.js';
import { Incompat } from '../../../format/features.js';
import { FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import { InodeItem } from '../../../format/inode-items.js';
import { isFileTreeId, ItemType, ObjectId, TreeId } from '../../../format/key.js';
import type { TreeBlock } from '../../../format/tree-block.js';
import { type ItemFault, type TreeChecker, treeCheckerOf } from '../../../format/tree-checker/context.js';
import { isRightOwner } from '../../../format/tree-checker/header-faults.js';
import { faultOfView, MISPLACED, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import { ItemView } from '../../../format/tree-checker/item-view.js';
import type { BlockId } from '../../../refs/block-graph.js';
import { noteDataPointer } from '../../../refs/derivation.js';
import { isExtentItemType } from '../../../refs/extent-tree.js';
import { type LeafRun, placesOfRun } from '../../../refs/tree-map.js';
import type { Forest } from '../../../tree/forest.js';
import type { Coverage } from '../data/coverage.js';
import {
  addExtent,
  type InodeFacts,
  newFacts,
  resetFacts,
  SummaryBuilder,
  Trait,
  type TreeSummary,
} from '../files/inode-facts.js';
import { NameSums } from '../files/name-sums.js';
import type { Finding } from '../report/findings.js';
import { BlockVerifier } from './block-verifier.js';

const INODE = InodeItem.offsets;
const EXTENT = FileExtentItem.offsets;

export interface LeafHeader {
  readonly owner: U64;
  readonly flags: number;
}

export interface ScanResult {
  /** By run. Only those of file trees have a summary, and a lost leaf has no header. */
  readonly runs: { leaves: readonly BlockId[]; headers: (LeafHeader | undefined)[]; summary?: TreeSummary }[];
  readonly findings: { readonly leaf: BlockId; readonly finding: Finding }[];
  dataRows: Float64Array;
  /** The blocks that the extent tree marks so. */
  readonly fullBackrefs: Logical[];
  /** The extents that have checksums in a part that a file calls preallocated. */
  readonly summedPreallocations: Logical[];
  /** Starts and ends in turn, of written data that has no checksums. */
  readonly unsummed: Logical[];
}

function emptyResult(): ScanResult {
  const dataRows = new Float64Array(0);
  return { runs: [], findings: [], dataRows, fullBackrefs: [], summedPreallocations: [], unsummed: [] };
}

export class LeafScanner {
  private readonly checker: TreeChecker;
  private readonly verifier: BlockVerifier;
  private readonly item: ItemView;
  private readonly rows = new NumberList();
  private readonly names = new NameSums(1);
  private readonly facts = newFacts();
  private result = emptyResult();
  private leafId: BlockId = 0;
  private tree: U64 = 0;

  constructor(
    private readonly forest: Forest,
    private readonly coverage: Coverage,
  ) {
    this.checker = treeCheckerOf(forest.volume);
    this.verifier = new BlockVerifier(forest.blocks, this.checker, (finding) => this.report(finding));
    this.item = new ItemView(Buffer.allocUnsafeSlow(forest.volume.nodeSize));
  }

  scan(runs: readonly LeafRun[]): ScanResult {
    const result = (this.result = emptyResult());
    for (const run of runs) this.scanRun(run);
    result.dataRows = this.rows.view().slice();
    this.rows.length = 0;
    return result;
  }

  private report(finding: Finding): void {
    this.result.findings.push({ leaf: this.leafId, finding });
  }

  private reportItem(leaf: TreeBlock, slot: number, fault: ItemFault, code?: Finding['code']): void {
    code ??= fault === MISPLACED ? 'item-misplaced' : 'item-invalid';
    const key = leaf.key(slot);
    const inode = isFileTreeId(this.tree) && typeof key.objectid === 'number' ? key.objectid : undefined;
    this.report({ code, ...fault, tree: this.tree, block: leaf.address, key, inode });
  }

  private scanRun(run: LeafRun): void {
    const tree = (this.tree = run.place.tree);
    const builder = isFileTreeId(tree) ? new SummaryBuilder(!this.checker.volume.has(Incompat.NO_HOLES)) : undefined;
    this.facts.inode = -1;
    this.names.sums[0] = 0;
    const headers = placesOfRun(this.forest, run).map((place, index) => {
      this.leafId = run.leaves[index];
      const leaf = this.verifier.verify(place, this.item.bytes);
      if (!leaf) return undefined;
      if (builder) this.scanFileLeaf(leaf, builder);
      else this.scanOtherLeaf(leaf);
      return { owner: isRightOwner(tree, leaf.owner, !place.parent) ? leaf.owner : tree, flags: leaf.flags };
    });
    const summary = builder?.finish(this.facts.inode < 0 ? undefined : this.facts);
    if (summary) summary.nameSum = this.names.sums[0];
    this.result.runs.push({ leaves: run.leaves, headers, summary });
  }

  private scanOtherLeaf(leaf: TreeBlock): void {
    const treeRules = rulesOfTree(this.tree);
    const { item } = this;
    for (let slot = 0, { count } = leaf; slot < count; slot++) {
      const fault = faultOfView(this.checker, treeRules, item.moveTo(slot));
      if (fault) this.reportItem(leaf, slot, fault);
      else if (this.tree === TreeId.ROOT) noteDataPointer(this.rows, leaf, this.leafId, slot);
      if (this.tree !== TreeId.EXTENT || !isExtentItemType(item.type) || item.size < ExtentItemHead.size) continue;
      if (item.u32(ExtentItemHead.offsets.flags) & ExtentFlag.FULL_BACKREF)
        this.result.fullBackrefs.push(item.objectid);
    }
  }

  private scanFileLeaf(leaf: TreeBlock, builder: SummaryBuilder): void {
    const { count } = leaf;
    const { facts, item, names, checker } = this;
    const treeRules = rulesOfTree(this.tree);
    for (let slot = 0; slot < count; slot++) {
      const { objectid: inode, type } = item.moveTo(slot);
      const fault = faultOfView(checker, treeRules, item);
      if (fault === MISPLACED || inode < ObjectId.FIRST_FREE || inode > Number.MAX_SAFE_INTEGER) {
        this.scanSpecialItem(leaf, slot, fault);
        continue;
      }
      if (inode !== facts.inode) {
        if (facts.inode >= 0) builder.close(facts);
        resetFacts(facts, inode);
      }
      if (fault) {
        this.reportItem(leaf, slot, fault);
        if (!isStillReadable(type, fault)) {
          facts.traits |= Trait.BAD_ITEM;
          continue;
        }
      }
      if (type === ItemType.INODE_ITEM) {
        names.addInode(inode, item);
        noteInodeItem(facts, item);
      } else if (type === ItemType.INODE_REF || type === ItemType.INODE_EXTREF) {
        facts.parent = names.addRefs(inode, item);
      } else if (type === ItemType.DIR_ITEM || type === ItemType.DIR_INDEX) {
        facts.traits |= Trait.ENTRIES;
        facts.nameBytes += names.addEntries(inode, item);
      } else if (type === ItemType.EXTENT_DATA) {
        this.scanFileExtent(leaf, slot);
      }
    }
  }

  /** For all that belongs to no ordinary inode. */
  private scanSpecialItem(leaf: TreeBlock, slot: number, fault: ItemFault | undefined): void {
    const { objectid, type } = leaf.key(slot);
    if (objectid !== ObjectId.FREE_INO) {
      const belongs = type === ItemType.ORPHAN_ITEM || objectid === ObjectId.FREE_SPACE;
      if (fault || !belongs) this.reportItem(leaf, slot, belongs && fault ? fault : MISPLACED);
      return;
    }
    if (slot === 0 || leaf.objectid(slot - 1) !== objectid)
      this.reportItem(leaf, slot, { field: 'key', message: 'its items start here' }, 'inode-cache');
    if (!fault) noteDataPointer(this.rows, leaf, this.leafId, slot);
    else if (type === ItemType.EXTENT_DATA) this.reportItem(leaf, slot, fault);
  }

  private scanFileExtent(leaf: TreeBlock, slot: number): void {
    const { facts, item } = this;
    const start = item.keyOffset;
    const type = item.u8(EXTENT.type);
    const ramBytes = item.u64(EXTENT.ramBytes);
    facts.traits |= Trait.EXTENTS;
    if (type === FileExtentType.INLINE) {
      facts.extentBytes += ramBytes;
      return addExtent(facts, 0, alignUp(ramBytes, this.checker.sectorSize));
    }
    const address = item.u64(EXTENT.diskAddress);
    const length = item.u64(EXTENT.length);
    facts.traits |= Trait.NOT_INLINE;
    addExtent(facts, start, start + length);
    if (address === 0) return;
    facts.extentBytes += length;
    noteDataPointer(this.rows, leaf, this.leafId, slot);
    // A balance copies whole extents, whether or not they were written.
    if (this.tree === TreeId.DATA_RELOC) return;
    const diskLength = item.u64(EXTENT.diskLength);
    const isCompressed = item.u8(EXTENT.compression) !== 0;
    if (isCompressed) facts.traits |= Trait.COMPRESSED;
    else if (ramBytes !== diskLength) {
      const message = `it says ${ramBytes} bytes, where the extent has ${diskLength}`;
      this.reportItem(leaf, slot, { field: 'ramBytes', found: ramBytes, message }, 'extent-ram-bytes');
    }
    const from = isCompressed ? address : address + item.u64(EXTENT.offset);
    const to = from + (isCompressed ? diskLength : length);
    const summed = this.coverage.bytesWithin(from, to);
    if (type === FileExtentType.PREALLOC) {
      if (summed > 0) this.result.summedPreallocations.push(address);
      return;
    }
    if (summed > 0) facts.traits |= Trait.SOME_CHECKSUMS;
    else this.result.unsummed.push(from, to);
    if (summed < to - from) facts.traits |= Trait.CHECKSUMS_MISSING;
  }
}

/** Whether an item with this fault still counts, so that the other items of its inode are judged by it. */
function isStillReadable(type: number, { field }: ItemFault): boolean {
  return type === ItemType.INODE_ITEM ? field !== 'itemSize' && field !== 'key' : field === 'generation';
}

function noteInodeItem(facts: InodeFacts, item: ItemView): void {
  facts.traits |= Trait.INODE_ITEM;
  facts.mode = item.u32(INODE.mode);
  facts.links = item.u32(INODE.links);
  facts.flags = item.u32(INODE.flags);
  facts.size = item.u64(INODE.size);
  facts.byteCount = item.u64(INODE.byteCount);
}
