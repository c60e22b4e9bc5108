// What the items of one inode say, and whether that fits together. The facts of adjacent leaves can be joined.
import type { Range } from '../../../base/ranges.js';
import { FILE_KINDS, InodeFlag, kindOfMode, MODE_TYPE_MASK } from '../../../format/inode-items.js';
import { ObjectId } from '../../../format/key.js';
import type { Finding } from '../report/findings.js';

export const Trait = {
  INODE_ITEM: 1 << 0,
  ENTRIES: 1 << 1,
  EXTENTS: 1 << 2,
  NOT_INLINE: 1 << 3,
  COMPRESSED: 1 << 4,
  SOME_CHECKSUMS: 1 << 5,
  CHECKSUMS_MISSING: 1 << 6,
  /** An item was left out for a fault, so the sums say nothing. */
  BAD_ITEM: 1 << 7,
} as const;

export interface InodeFacts {
  inode: number;
  traits: number;
  mode: number;
  links: number;
  flags: number;
  size: number;
  byteCount: number;
  /** The folder of one of its names. */
  parent: number;
  nameBytes: number;
  extentBytes: number;
  /** Where the first extent starts and the last one ends; both -1 without any. */
  extentStart: number;
  extentEnd: number;
  firstGap: Range | undefined;
  firstOverlap: Range | undefined;
}

/** What a stretch of a file tree says. Its first and last inode may go on outside it, so they are not yet judged. */
export interface TreeSummary {
  nameSum: number;
  /** None, one or two. */
  readonly edges: InodeFacts[];
  /** Without their tree, since several may share the stretch. */
  readonly findings: Finding[];
  /** The inodes with no links. */
  readonly unlinked: number[];
  /** Folders that are older than their parents. Every loop of folders has one. */
  readonly movedFolders: number[];
}

/** Facts of no inode. Starting with fractions, V8 need not change the object's layout at the first large value. */
export function newFacts(): InodeFacts {
  const [inode, size, byteCount, parent, nameBytes, extentBytes, extentStart, extentEnd] = Array<number>(8).fill(-0.5);
  return {
    inode,
    traits: 0,
    mode: 0,
    links: 0,
    flags: 0,
    size,
    byteCount,
    parent,
    nameBytes,
    extentBytes,
    extentStart,
    extentEnd,
    firstGap: undefined,
    firstOverlap: undefined,
  };
}

export function resetFacts(facts: InodeFacts, inode: number): void {
  facts.inode = inode;
  facts.traits = facts.mode = facts.links = facts.flags = facts.size = facts.byteCount = 0;
  facts.parent = facts.nameBytes = facts.extentBytes = 0;
  facts.extentStart = facts.extentEnd = -1;
  facts.firstGap = facts.firstOverlap = undefined;
}

export function addExtent(facts: InodeFacts, start: number, end: number): void {
  if (facts.extentStart < 0) facts.extentStart = start;
  else if (start > facts.extentEnd) facts.firstGap ??= { start: facts.extentEnd, end: start };
  else if (start < facts.extentEnd) facts.firstOverlap ??= { start, end: facts.extentEnd };
  facts.extentEnd = end;
}

/** The inode item, if there is one, is in `first`. */
function joined(first: InodeFacts, rest: InodeFacts): InodeFacts {
  const facts = { ...(rest.traits & Trait.INODE_ITEM ? rest : first) };
  facts.traits = first.traits | rest.traits;
  facts.parent ||= rest.parent;
  facts.nameBytes += rest.nameBytes;
  facts.extentBytes += rest.extentBytes;
  if (rest.extentStart >= 0) addExtent(facts, rest.extentStart, rest.extentEnd);
  facts.firstGap ??= rest.firstGap;
  facts.firstOverlap ??= rest.firstOverlap;
  return facts;
}

/** Takes the inodes of a stretch in order. */
export class SummaryBuilder {
  readonly summary: TreeSummary = { nameSum: 0, edges: [], findings: [], unlinked: [], movedFolders: [] };
  private last: InodeFacts | undefined;

  constructor(private readonly needsHoleItems: boolean) {}

  /** For an inode that is not the last. Its facts are not kept, so the caller may reuse them. */
  close(facts: InodeFacts): void {
    if (this.summary.edges.length === 0) this.summary.edges.push({ ...facts });
    else this.judge(facts);
  }

  append(part: TreeSummary): void {
    for (const facts of part.edges) {
      const { last } = this;
      if (last && last.inode !== facts.inode) this.close(last);
      this.last = last?.inode === facts.inode ? joined(last, facts) : facts;
    }
    const { summary } = this;
    summary.nameSum = (summary.nameSum + part.nameSum) | 0;
    for (const finding of part.findings) summary.findings.push(finding);
    for (const inode of part.unlinked) summary.unlinked.push(inode);
    for (const inode of part.movedFolders) summary.movedFolders.push(inode);
  }

  finish(last = this.last): TreeSummary {
    if (last) this.summary.edges.push({ ...last });
    return this.summary;
  }

  /** For a whole tree, which has nothing beyond its edges. */
  finishTree(): TreeSummary {
    for (const facts of this.finish().edges.splice(0)) this.judge(facts);
    return this.summary;
  }

  private report({ inode }: InodeFacts, finding: Finding): void {
    this.summary.findings.push({ ...finding, inode });
  }

  private judge(facts: InodeFacts): void {
    const { inode, traits, links } = facts;
    if (!(traits & Trait.INODE_ITEM))
      return this.report(facts, { code: 'inode-missing', message: 'it has other items, but no inode item' });
    if (links === 0) this.summary.unlinked.push(inode);
    const kind = facts.mode & MODE_TYPE_MASK;
    const isFolder = kind === FILE_KINDS.dir.mode;
    const hasContents = kind === FILE_KINDS.file.mode || kind === FILE_KINDS.symlink.mode;
    const forbidden =
      (isFolder ? 0 : Trait.ENTRIES) |
      (hasContents ? 0 : Trait.EXTENTS) |
      (kind === FILE_KINDS.symlink.mode ? Trait.NOT_INLINE : 0);
    if (traits & forbidden) {
      const name = kindOfMode(facts.mode);
      const items = traits & forbidden & Trait.ENTRIES ? 'folder entries' : 'extents that it cannot have';
      if (name) this.report(facts, { code: 'inode-kind', message: `it is a ${name}, but has ${items}` });
    } else if (isFolder) this.judgeFolder(facts);
    else if (hasContents) this.judgeContents(facts);
  }

  private judgeFolder(facts: InodeFacts): void {
    const { inode, size, links } = facts;
    if (facts.parent >= inode && inode !== ObjectId.FIRST_FREE) this.summary.movedFolders.push(inode);
    // A folder that is being deleted may keep entries that no longer count.
    const expected = links === 0 ? 0 : facts.nameBytes;
    if (size === expected || facts.traits & Trait.BAD_ITEM) return;
    const message = `its size is ${size}, where its entries give ${expected}`;
    this.report(facts, { code: 'folder-size', message, expected, found: size });
  }

  private judgeContents(facts: InodeFacts): void {
    const { traits, size, byteCount: found, extentBytes: expected, firstOverlap } = facts;
    if (firstOverlap) {
      const message = `two extents claim the bytes from ${firstOverlap.start}`;
      this.report(facts, { code: 'file-extent-overlap', message, range: firstOverlap });
    }
    if (!(facts.flags & InodeFlag.NODATASUM)) {
      if (traits & Trait.CHECKSUMS_MISSING)
        this.report(facts, { code: 'checksum-missing', message: 'some of its data has no checksums' });
    } else if (traits & Trait.COMPRESSED) {
      const message = 'it is marked NODATASUM, but compressed data must have checksums';
      this.report(facts, { code: 'checksum-missing', field: 'flags', message });
    } else if (traits & Trait.SOME_CHECKSUMS) {
      this.report(facts, { code: 'checksum-stray', message: 'it is marked NODATASUM, but its data has checksums' });
    }
    // Linux takes the extents of a deleted file away without updating its inode item.
    if (facts.links === 0 || traits & Trait.BAD_ITEM) return;
    // Old versions of btrfs-convert stored the zero byte after a target.
    if (
      (facts.mode & MODE_TYPE_MASK) === FILE_KINDS.symlink.mode &&
      (size === 0 || (expected !== size && expected !== size + 1))
    ) {
      const message = `it is a symlink of size ${size}, but its target has ${expected} bytes`;
      return this.report(facts, { code: 'inode-kind', message, expected, found: size });
    }
    if (found !== expected) {
      const message = `it counts ${found} bytes, where its extents have ${expected}`;
      this.report(facts, { code: 'byte-count', message, expected, found });
    }
    if (!this.needsHoleItems || size === 0) return;
    const { extentStart, extentEnd, firstGap = { start: extentEnd, end: size } } = facts;
    const range = extentStart === 0 ? firstGap : { start: 0, end: extentStart < 0 ? size : extentStart };
    if (range.start < size)
      this.report(facts, { code: 'file-hole', message: `no item covers the bytes from ${range.start}`, range });
  }
}
