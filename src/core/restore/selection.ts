import { type ByteString, ROOT_PATH } from '../base/byte-string.js';
import { orDamage } from '../base/errors.js';
import { ItemType, TreeId } from '../format/key.js';
import type { FileNode, FileSystem } from '../fs/file-system.js';
import { TOP_FOLDER } from '../fs/subvolume.js';
import { type FaultHandler, type Visit, walk } from '../fs/walk.js';
import { PathPatterns } from './path-patterns.js';

export interface SelectionOptions {
  readonly snapshots: boolean;
  /** With none, everything. A folder that matches brings all that it holds. */
  readonly globs: readonly ByteString[];
}

interface Level {
  readonly visit?: Visit;
  readonly isMatched: boolean;
  /** It is in a snapshot that is left out, and is searched only for subvolumes. */
  readonly isHidden: boolean;
  isGiven: boolean;
}

/** Decides what is restored. */
export class Selection {
  snapshotsLeftOut = 0;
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
    const levels: Level[] = [{ isMatched: isAll, isHidden: false, isGiven: true }];
    const found = walk(this.fs, top, ROOT_PATH, {
      onFault,
      wants: (path, depth) => levels[depth - 1].isMatched || patterns.mayLeadTo(path),
      enters: ({ node, depth }) =>
        levels[depth].isGiven ? enters(depth) : !levels[depth].isHidden || this.hasSubvolumes(node),
    });
    for (const visit of found) {
      const { node, path, depth } = visit;
      const parent = levels[depth - 1];
      const isSubvolume = node.inode === TOP_FOLDER;
      const isHidden = isSubvolume ? !options.snapshots && this.isSnapshot(node) : parent.isHidden;
      if (isSubvolume && isHidden) this.snapshotsLeftOut++;
      const isMatched = (options.globs.length > 0 && patterns.matches(path)) || parent.isMatched;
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

  private isSnapshot({ subvolume }: FileNode): boolean {
    return this.fs.forest.findRoot(subvolume.id)?.key.offset !== 0;
  }

  private hasSubvolumes({ subvolume }: FileNode): boolean {
    return (
      orDamage(() => this.fs.forest.tree(TreeId.ROOT).itemsOfType(subvolume.id, ItemType.ROOT_REF).next().done) !== true
    );
  }
}
