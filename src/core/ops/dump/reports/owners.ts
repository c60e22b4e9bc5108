// From a logical address up to the trees and files that use it.
import { display } from '../../../base/byte-string.js';
import { DamageError, orDamage } from '../../../base/errors.js';
import { type Logical, type U64 } from '../../../base/numbers.js';
import { GroupFlag } from '../../../format/chunk-items.js';
import { compressionName } from '../../../format/codecs/compression.js';
import { FileExtentItem } from '../../../format/file-extent-item.js';
import { isFileTreeId, isSubvolumeId, TreeId, treeName } from '../../../format/key.js';
import type { BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import { pathOf, pathsOf } from '../../../fs/read/paths.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { Backrefs } from '../../../refs/backrefs.js';
import { ExtentTree } from '../../../refs/extent-tree.js';
import { dataAddress } from '../../../refs/pointers.js';
import type { Forest } from '../../../tree/forest.js';
import type { OnDamage } from '../on-damage.js';
import { keyJson } from '../items/struct-json.js';
import { allRoots, type TreeRoot } from '../trees/tree-roots.js';
import { type Finder, treeSearch } from '../trees/tree-search.js';

interface OwningTree {
  readonly tree: bigint;
  readonly treeName: string;
  /** Each hard link of a file; for a block, its subvolume. */
  readonly paths: readonly string[];
}

export interface BlockOwner extends OwningTree {
  readonly kind: 'block';
  readonly block: bigint;
  readonly level: number;
  readonly generation: bigint;
  /** Null in a tree's root block. */
  readonly firstKey: ReturnType<typeof keyJson> | null;
}

interface FileUse {
  readonly inode: bigint;
  readonly extent: bigint;
  readonly compression: string;
  /** Where in the file the byte is; with compression, where the range starts that depends on it. */
  readonly fileOffset: bigint;
  /** One; with compression, that of the range; zero if the file holds on to the extent but not to this part of it. */
  readonly length: bigint;
}

export interface FileOwner extends OwningTree, FileUse {
  readonly kind: 'file';
}

export type Owner = BlockOwner | FileOwner;

function usesIn(leaf: TreeBlock, address: Logical): FileUse[] {
  const uses: FileUse[] = [];
  for (let slot = 0; slot < leaf.count; slot++) {
    const start = dataAddress(leaf, slot);
    if (start === 0 || start > address) continue;
    const { diskLength, offset, length, compression } = FileExtentItem.read(leaf.bytes, leaf.dataAt(slot));
    if (address >= start + diskLength) continue;
    const inRange = address - start - offset;
    const isExact = compression === 0 && inRange >= 0 && inRange < length;
    uses.push({
      inode: BigInt(leaf.objectid(slot)),
      extent: BigInt(start),
      compression: compressionName(compression),
      fileOffset: BigInt(leaf.offset(slot)) + BigInt(isExact ? inRange : 0),
      length: BigInt(compression === 0 ? Number(isExact) : length),
    });
  }
  return uses;
}

export class OwnerSearch {
  /** Whether some tree could not be searched in full. */
  metDamage = false;
  private readonly roots: readonly TreeRoot[];
  private readonly onDamage: OnDamage;

  /** With `scan`, the extent tree is not asked. */
  constructor(
    private readonly forest: Forest,
    private readonly scan: boolean,
    onDamage: OnDamage,
  ) {
    this.onDamage = (error) => {
      this.metDamage = true;
      onDamage(error);
    };
    this.roots = [...allRoots(forest, this.onDamage)];
  }

  ownersOf(address: Logical): Owner[] {
    const { type } = this.forest.volume.chunks.at(address);
    const blocks = type & (GroupFlag.METADATA | GroupFlag.SYSTEM) ? this.blockOwners(address) : [];
    return blocks.length === 0 && type & GroupFlag.DATA ? this.fileOwners(address) : blocks;
  }

  /** By the nodes alone, which are few. The block in a kernel's error is likely one that cannot be read. */
  private blockOwners(address: Logical): BlockOwner[] {
    const { nodeSize } = this.forest.volume;
    const atPointer = (pointer: BlockPointer): BlockPointer[] =>
      pointer.address <= address && address < pointer.address + nodeSize ? [pointer] : [];
    return this.search(this.roots, { atPointer }).map(([root, { address: block, level, generation, firstKey }]) => ({
      kind: 'block',
      ...this.describe(root),
      block: BigInt(block),
      level: level ?? 0,
      generation: BigInt(generation ?? 0),
      firstKey: firstKey ? keyJson(firstKey) : null,
    }));
  }

  /** The files that have the byte. Failing those, the ones that keep its extent allocated. */
  private fileOwners(address: Logical): FileOwner[] {
    const referenced = this.scan ? undefined : orDamage(() => this.byReferences(address));
    if (referenced instanceof DamageError) {
      this.forest.volume.observer.warn(`reading every subvolume, since the references fail: ${referenced.message}`);
    }
    const known = Array.isArray(referenced) ? referenced : undefined;
    // The extent tree knows nothing of the logs. The root tree has the files of space cache v1.
    const rest = this.roots.filter(
      ({ id }) => id === TreeId.LOG || (!known && (isFileTreeId(id) || id === TreeId.ROOT)),
    );
    const uses = [...(known ?? []), ...this.search(rest, { inLeaf: (leaf) => usesIn(leaf, address) })];
    const readers = uses.filter(([, { length }]) => length > 0);
    const holders = new Map(uses.map(([root, use]) => [`${root.pointer.address} ${use.inode}`, [root, use] as const]));
    return (readers.length > 0 ? readers : [...holders.values()]).map(([root, use]) => ({
      kind: 'file',
      ...this.describe(root, use.inode),
      ...use,
    }));
  }

  /** Undefined where there is an extent, but its references lead to no tree. */
  private byReferences(address: Logical): [TreeRoot, FileUse][] | undefined {
    const [extent] = new ExtentTree(this.forest).ranges(address, address + 1);
    if (!extent) return [];
    const backrefs = new Backrefs(this.forest);
    const rootsById = new Map<U64, TreeRoot>(this.roots.map((root) => [root.id, root]));
    const uses = backrefs.parentsOf(extent.start).flatMap((leaf) => {
      const roots = [...backrefs.treesOf(leaf)].flatMap((id) => rootsById.get(id) ?? []);
      const inLeaf =
        roots.length > 0 ? usesIn(this.forest.blocks.read(roots[0].id, { address: leaf, level: 0 }), address) : [];
      return roots.flatMap((root) => inLeaf.map((use): [TreeRoot, FileUse] => [root, use]));
    });
    const order = ([leftRoot, left]: [TreeRoot, FileUse], [rightRoot, right]: [TreeRoot, FileUse]): number =>
      Number(
        BigInt(leftRoot.id) - BigInt(rightRoot.id) || left.inode - right.inode || left.fileOffset - right.fileOffset,
      );
    return uses.length > 0 ? uses.sort(order) : undefined;
  }

  private search<T>(roots: readonly TreeRoot[], finder: Finder<T>): [TreeRoot, T][] {
    const search = treeSearch(this.forest, finder, this.onDamage);
    return roots.flatMap((root) => search(root).map((found): [TreeRoot, T] => [root, found]));
  }

  private describe({ id, key }: TreeRoot, inode?: bigint): OwningTree {
    const subject = key && (id === TreeId.LOG || id === TreeId.RELOC) ? key.offset : id;
    const name = subject === id ? treeName(id) : `${treeName(id)} of the ${treeName(subject)}`;
    const paths = !isSubvolumeId(subject)
      ? []
      : inode === undefined
        ? [pathOf(this.forest, subject, TOP_FOLDER)]
        : pathsOf(this.forest, subject, Number(inode));
    return { tree: BigInt(id), treeName: name, paths: paths.map(display) };
  }
}
