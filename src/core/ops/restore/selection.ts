import { type ByteString, ROOT_PATH } from '../../base/byte-string.js';
import { orDamage } from '../../base/errors.js';
import { ItemType, TreeId } from '../../format/key.js';
import type { FileNode, FileSystem } from '../../fs/read/file-system.js';
import { TOP_FOLDER } from '../../fs/read/subvolume.js';
import { type FaultHandler, type Visit, walk } from '../../fs/read/walk.js';
import { mereCopies } from './mere-copies.js';
import { PathPatterns } from './path-patterns.js';

export interface SelectionOptions {
  readonly snapshots: boolean;
  /** With none, everything. What matches comes even from a snapshot, and a folder brings all that it holds. */
  readonly globs: readonly ByteString[];
}

interface Level {
  readonly visit?: Visit;
  readonly isMatched: boolean;
  /** It is in a snapshot that is left out, and is searched only for subvolumes and for what a glob names. */
  readonly isHidden: boolean;
  isGiven: boolean;
}

/** Decides what is restored. */
export class Selection {
  readonly snapshotsLeftOut: ByteString[] = [];
  readonly patterns: PathPatterns;

  constructor(
    private readonly fs: FileSystem,
    private readonly options: SelectionOptions,
  ) {
    this.patterns = new PathPatterns(options.globs);
  }

  /** What is chosen, each after the folders that lead to it. `enters` can refuse a folder that it was given. */
  *visits(top: FileNode, onFault: FaultHandler, enters: (depth: number) => boolean): Generator<Visit> {
    const { patterns, options } = this;
    const isAll = options.globs.length === 0 || patterns.matches(ROOT_PATH);
    const leftOut = options.snapshots ? new Set<number>() : mereCopies(this.fs.forest);
    const levels: Level[] = [{ isMatched: isAll, isHidden: false, isGiven: true }];
    const found = walk(this.fs, top, ROOT_PATH, {
      onFault,
      wants: (path, depth) => levels[depth - 1].isMatched || patterns.mayLeadTo(path),
      enters: ({ node, path, depth }) =>
        levels[depth].isGiven
          ? enters(depth)
          : !levels[depth].isHidden || this.hasSubvolumes(node) || patterns.mayLeadTo(path),
    });
    for (const visit of found) {
      const { node, path, depth } = visit;
      const parent = levels[depth - 1];
      const isSubvolume = node.inode === TOP_FOLDER;
      const isNamed = patterns.matches(path, depth);
      const isMatched = isNamed || parent.isMatched;
      const isHidden = isMatched && !isNamed && (isSubvolume ? leftOut.has(node.subvolume.id) : parent.isHidden);
      if (isSubvolume && isHidden) this.snapshotsLeftOut.push(path);
      levels.length = depth;
      levels.push({ visit, isMatched, isHidden, isGiven: false });
      if (!isMatched || isHidden) continue;
      for (let at = levels.findLastIndex(({ isGiven }) => isGiven) + 1; at <= depth; at++) {
        const level = levels[at];
        level.isGiven = true;
        if (level.visit) yield level.visit;
      }
    }
  }

  private hasSubvolumes({ subvolume }: FileNode): boolean {
    return (
      orDamage(() => this.fs.forest.tree(TreeId.ROOT).itemsOfType(subvolume.id, ItemType.ROOT_REF).next().done) !== true
    );
  }
}
