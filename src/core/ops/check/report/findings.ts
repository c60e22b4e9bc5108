import type { ByteString } from '../../../base/byte-string.js';
import type { Logical, U64 } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import type { Key } from '../../../format/key.js';
import type { BlockPointer } from '../../../format/tree-block.js';
import type { BlockPlace } from '../../../tree/tree-walk.js';
import type { PhysicalAddress } from '../../../volume/layout.js';
import { type ProblemCode, PROBLEMS } from './problems.js';

/** A file that a finding concerns. */
export interface AffectedFile {
  readonly subvolume: number;
  readonly inode: number;
  readonly path: ByteString;
  /** The bytes of the file, where it is not the whole of it. */
  readonly range?: Range;
}

/** One instance of a problem. It is plain data, and has the fields that apply. */
export interface Finding {
  readonly code: ProblemCode;
  /** What is wrong here, without the place. */
  message: string;
  tree?: U64;
  /** All trees that share the block, if there are several. */
  sharedBy?: U64[];
  block?: Logical;
  key?: Key;
  inode?: number;
  /** One name of `inode`; with `isSubvolume`, of the subvolume with that id. */
  name?: { readonly folder: number; readonly name: ByteString; readonly isSubvolume?: boolean };
  /** The field that is wrong, as its structure calls it; `itemSize` or `key` for the item's own. */
  field?: string;
  expected?: U64;
  found?: U64;
  /** Logical addresses; for `file-hole` and `file-extent-overlap`, offsets in the file. */
  range?: Range;
  devid?: number;
  /** Which mirror, as `Volume.readCopy` counts them, or which copy of the superblock. */
  copy?: number;
  /** For `parity`: where on the device the bad bytes start. They are as many as `range` has. */
  parityPlace?: PhysicalAddress;
  /** For a block with a bad copy: what a good one must agree with. */
  pointer?: BlockPointer;
  /** For a block that cannot be used: its pointer, its parent, and the key before which its keys end. */
  lost?: BlockPlace;
  files?: AffectedFile[];
  /** How many more files there are than are listed. */
  moreFiles?: number;
  /** What follows from it, and so is no finding of its own. */
  consequences?: string[];
}

export type Verdict = 'clean' | 'damaged' | 'unverified';

const ORDER = Object.keys(PROBLEMS) as ProblemCode[];

/** Keeps the first findings of each code, and counts the rest. */
export class Findings {
  readonly counts = new Map<ProblemCode, number>();
  private readonly kept = new Map<ProblemCode, Finding[]>();

  /** Codes that `wanted` does not match are ignored. */
  constructor(
    readonly limit: number,
    private readonly wanted?: RegExp,
  ) {}

  add(finding: Finding): void {
    if (this.wanted && !this.wanted.test(finding.code)) return;
    const count = (this.counts.get(finding.code) ?? 0) + 1;
    this.counts.set(finding.code, count);
    if (count === 1) this.kept.set(finding.code, [finding]);
    else if (count <= this.limit) this.kept.get(finding.code)?.push(finding);
  }

  /** Causes first. */
  list(): Finding[] {
    return ORDER.flatMap((code) => this.kept.get(code) ?? []);
  }

  get verdict(): Verdict {
    const severities = [...this.counts.keys()].map((code) => PROBLEMS[code].severity);
    return severities.includes('damage') ? 'damaged' : severities.includes('unverified') ? 'unverified' : 'clean';
  }
}
