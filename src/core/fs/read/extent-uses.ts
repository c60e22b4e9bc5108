import { type Logical, safeNumber } from '../../base/numbers.js';
import { Backrefs } from '../../refs/backrefs.js';
import { dataAddress } from '../../refs/pointers.js';
import type { Forest } from '../../tree/forest.js';
import type { Tree } from '../../tree/tree.js';
import { decodeFileExtent, type FileExtent } from './extent-map.js';

/** One file extent item, as one tree has it. */
export interface ExtentUse {
  readonly tree: Tree;
  readonly inode: number;
  readonly extent: FileExtent;
}

/** Finds the files that use a data extent. It serves for as long as the file trees hold no drafts and do not change. */
export class ExtentUses {
  private readonly backrefs: Backrefs;

  constructor(private readonly forest: Forest) {
    this.backrefs = new Backrefs(forest);
  }

  /** A leaf that snapshots share yields its items once for each of them. */
  *of(address: Logical): Generator<ExtentUse> {
    for (const parent of this.backrefs.parentsOf(address)) {
      for (const id of this.backrefs.treesOf(parent)) {
        const tree = this.forest.tree(id);
        const leaf = this.forest.blocks.read(id, { address: parent, level: 0 });
        for (let slot = 0; slot < leaf.count; slot++) {
          if (dataAddress(leaf, slot) === address)
            yield { tree, inode: safeNumber(leaf.objectid(slot)), extent: decodeFileExtent(leaf.item(slot)) };
        }
      }
    }
  }

  find(address: Logical, test: (use: ExtentUse) => boolean): ExtentUse | undefined {
    for (const use of this.of(address)) if (test(use)) return use;
    return undefined;
  }
}
