// Reads every tree block once, and gathers what the later stages compare.
import { NumberList } from '../../../base/number-list.js';
import { type Logical, MIB, type U64 } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { SortedTable, type Spill } from '../../../base/sorted-table.js';
import { CompatRo, hasFeature, Incompat } from '../../../format/features.js';
import { isFileTreeId, ItemType, key, TreeId, treeName } from '../../../format/key.js';
import { type BlockId, BlockMark } from '../../../refs/block-graph.js';
import { Derivation } from '../../../refs/derivation.js';
import { TreeMap, treeRootsOf } from '../../../refs/tree-map.js';
import type { CheckContext } from '../context.js';
import { Coverage, extendBounds } from '../data/coverage.js';
import type { TreeSummary } from '../files/inode-facts.js';
import type { Finding } from '../report/findings.js';
import { BlockVerifier } from './block-verifier.js';
import { batches, type CheckPool, type Result, type Task } from './job.js';
import type { ScanResult } from './leaf-scanner.js';

const MAX_INODE_FINDINGS = 100_000;
const TASK_BYTES = 2 * MIB;
/** Each thread compiles the scanner anew, which costs as much as scanning this many bytes. */
const WORTH_A_WORKER = 192 * MIB;

export class Survey {
  readonly derivation: Derivation;
  /** By the first leaf of each run. */
  readonly summaries = new Map<BlockId, TreeSummary>();
  readonly summedPreallocations = new Set<Logical>();
  /** The tree blocks that have a bad copy. */
  readonly badBlocks = new RangeSet();
  /** Something that hides pointers, so that extents may be in use although none was seen. */
  hiddenPointers: Finding | undefined;
  private readonly unsummed: SortedTable;
  private keptFindings = 0;
  private readonly faultyTrees = new Set<U64>();

  constructor(
    private readonly context: CheckContext,
    spill: Spill | undefined,
  ) {
    const { forest, checker, roots } = context;
    this.unsummed = new SortedTable(2, spill);
    const nodeFindings: { block: BlockId; finding: Finding }[] = [];
    let current: BlockId = 0;
    const verifier = new BlockVerifier(forest.blocks, checker, (finding) =>
      nodeFindings.push({ block: current, finding }),
    );
    const map = new TreeMap(forest, treeRootsOf(forest, roots), (place, block) => {
      current = block;
      context.progress('Reading tree nodes', block);
      return verifier.verify(place, Buffer.allocUnsafeSlow(checker.nodeSize));
    });
    this.derivation = new Derivation(forest, map, spill);
    for (const { block, finding } of nodeFindings) this.report(block, finding);
  }

  scanLeaves(pool: CheckPool, local: (task: Task) => Result, keepsUnsummed: boolean): void {
    const { map } = this.derivation;
    const { nodeSize } = this.context.volume;
    const total = (map.graph.count - map.nodes.size) * nodeSize;
    function* tasks(bytes: number): Generator<Task> {
      for (const leaves of batches(map.runs(), ({ leaves }) => leaves.length * nodeSize, bytes)) yield { leaves };
    }
    // Run by run, so that a worker which verifies data meanwhile never waits long for more.
    function* alone(): Generator<Result> {
      for (const task of tasks(0)) yield local(task);
    }
    let done = 0;
    for (const result of (total < WORTH_A_WORKER ? alone() : pool.map(tasks(TASK_BYTES))) as Iterable<ScanResult>) {
      this.absorb(result);
      if (keepsUnsummed) this.unsummed.append(Float64Array.from(result.unsummed));
      for (const { leaves } of result.runs) done += leaves.length * nodeSize;
      this.context.progress('Checking tree blocks', done, total, 'bytes');
    }
    this.derivation.hasLostBlocks = this.hiddenPointers !== undefined;
    this.context.faultyTrees = this.faultyTrees;
    this.requireTrees();
  }

  /** Written data without checksums. */
  unsummedData(): Coverage {
    const bounds = new NumberList();
    for (const page of this.unsummed.pages())
      for (let at = 0; at < page.length; at += 2) extendBounds(bounds, page[at], page[at + 1]);
    return new Coverage(bounds.view());
  }

  close(): void {
    this.unsummed.close();
    this.derivation.close();
  }

  /** Where millions of inodes are damaged, the later ones are reported at once, and only in one tree. */
  private keepSummary(firstLeaf: BlockId, summary: TreeSummary): void {
    const { findings } = this.context;
    this.summaries.set(firstLeaf, summary);
    if (this.keptFindings < Math.max(findings.limit, MAX_INODE_FINDINGS)) this.keptFindings += summary.findings.length;
    else
      for (const finding of summary.findings.splice(0))
        findings.add({ ...finding, tree: this.derivation.map.graph.owner(firstLeaf) });
  }

  private absorb(result: ScanResult): void {
    const { map } = this.derivation;
    for (const { leaves, headers, summary } of result.runs) {
      headers.forEach((header, index) => {
        if (header) map.noteHeader(leaves[index], header.owner, header.flags);
        else map.graph.mark(leaves[index], BlockMark.LOST);
      });
      if (summary) this.keepSummary(leaves[0], summary);
    }
    for (const { leaf, finding } of result.findings) this.report(leaf, finding);
    for (const address of result.fullBackrefs) map.graph.markAddress(address, BlockMark.STORED_FULL_BACKREF);
    for (const address of result.summedPreallocations) this.summedPreallocations.add(address);
    this.derivation.addData(result.dataRows);
  }

  private report(block: BlockId, finding: Finding): void {
    const trees = [...this.derivation.sets.of(block).ids];
    if (trees.length > 1) finding.sharedBy = trees;
    this.context.report(finding);
    const { lost, code, tree = 0 } = finding;
    for (const id of trees) this.faultyTrees.add(id);
    const address = this.derivation.map.graph.address(block);
    if (lost || code === 'block-copy' || code === 'block-mendable')
      this.badBlocks.add(address, address + this.context.volume.nodeSize);
    if (!lost && code !== 'item-invalid') return;
    for (const id of trees) this.context.noteBlind(id, finding);
    const holdsPointers = lost
      ? lost.pointer.level !== 0 || tree === TreeId.ROOT || isFileTreeId(tree)
      : finding.key?.type === ItemType.EXTENT_DATA ||
        (finding.key?.type === ItemType.ROOT_ITEM && ['itemSize', 'level'].includes(finding.field ?? ''));
    if (holdsPointers) this.hiddenPointers ??= finding;
  }

  private requireTrees(): void {
    const { context } = this;
    const { compatRo } = context.volume.superblock;
    const required = [TreeId.EXTENT, TreeId.DEV, TreeId.FS, TreeId.CSUM, TreeId.DATA_RELOC];
    if (hasFeature(compatRo, CompatRo.FREE_SPACE_TREE)) required.push(TreeId.FREE_SPACE);
    if (hasFeature(compatRo, CompatRo.BLOCK_GROUP_TREE)) required.push(TreeId.BLOCK_GROUP);
    if (context.volume.has(Incompat.RAID_STRIPE_TREE)) required.push(TreeId.RAID_STRIPE);
    for (const id of required) {
      if (context.roots.some((root) => root.key.objectid === id)) continue;
      const missing: Finding = {
        code: 'tree-missing',
        tree: id,
        key: key(id, ItemType.ROOT_ITEM),
        message: `the root tree has no item for the ${treeName(id)}`,
      };
      const cause = context.rootBlindSpot(id) ?? missing;
      if (cause === missing) context.report(missing);
      context.noteBlindTree(id, cause);
      this.hiddenPointers ??= cause;
    }
  }
}
