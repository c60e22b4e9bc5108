// The exact look at names, for a tree whose name sum is not zero. Only inodes whose own sums are off are gathered.
import { type ByteString, display, joinPath } from '../../../base/byte-string.js';
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import { plural } from '../../../base/sizes.js';
import { extendedRefHash, nameHash } from '../../../format/key-hash.js';
import {
  decodeDirEntries,
  decodeInodeRefs,
  DirEntryHead,
  entryTypeOfMode,
  InodeItem,
} from '../../../format/inode-items.js';
import { DiskKey, isSubvolumeId, ItemType, key, ObjectId } from '../../../format/key.js';
import { pathOf } from '../../../fs/read/paths.js';
import { TOP_FOLDER } from '../../../fs/read/subvolume.js';
import { addFile } from '../report/affected-files.js';
import type { Finding } from '../report/findings.js';
import type { CheckContext } from '../context.js';
import { faultOfView, rulesOfTree } from '../../../format/tree-checker/item-faults.js';
import { ItemView } from '../../../format/tree-checker/item-view.js';
import { batches } from '../scan/job.js';
import { NameSums } from './name-sums.js';

/** The items of one name. A sound name has one of each. */
interface Name {
  readonly folder: number;
  readonly name: ByteString;
  /** The file types of its entries by hash. */
  readonly hashed: number[];
  readonly indexed: { readonly index: number; readonly type: number }[];
  /** The indexes in its references. */
  readonly refs: number[];
}

interface Target {
  readonly id: number;
  readonly isSubvolume: boolean;
  inode?: { readonly links: number; readonly type: number };
  readonly names: Map<string, Name>;
}

const SUM_COUNT = 1 << 16;
/** Bounds the memory. A tree with more names in doubt is read once for each so many. */
const ITEMS_PER_ROUND = 400_000;

export function checkNames(context: CheckContext, tree: U64, reportedMissing: ReadonlySet<number | undefined>): void {
  const names = new NameSums(SUM_COUNT);
  forEachNameItem(context, tree, (item, owner) => {
    if (item.type === ItemType.INODE_ITEM) names.addInode(owner, item);
    else if (item.type <= ItemType.INODE_EXTREF) names.addRefs(owner, item);
    else names.addEntries(owner, item);
  });
  const wrongSums: number[] = [];
  for (let sum = 0; sum < names.sums.length; sum++) if (names.sums[sum] !== 0) wrongSums.push(sum);
  const judge = new NameJudge(context, tree, reportedMissing);
  for (const round of batches(wrongSums, (sum) => names.counts[sum], ITEMS_PER_ROUND)) {
    const wanted = new Set(round);
    for (const target of gather(context, tree, (id) => wanted.has(names.sumOf(id)))) judge.judge(target);
  }
}

const NAME_ITEM_TYPES: readonly number[] = [
  ItemType.INODE_ITEM,
  ItemType.INODE_REF,
  ItemType.INODE_EXTREF,
  ItemType.DIR_ITEM,
  ItemType.DIR_INDEX,
];

/** Those that went into the name sum. */
function forEachNameItem(context: CheckContext, tree: U64, visit: (item: ItemView, owner: number) => void): void {
  const treeRules = rulesOfTree(tree);
  let done = 0;
  for (const leaf of context.leaves(tree)) {
    context.progress('Comparing names', (done += leaf.count));
    const item = ItemView.of(leaf);
    for (let slot = 0; slot < leaf.count; slot++) {
      const { objectid: owner, type } = item.moveTo(slot);
      if (owner > Number.MAX_SAFE_INTEGER || owner < ObjectId.FIRST_FREE || !NAME_ITEM_TYPES.includes(type)) continue;
      const isUsable =
        type === ItemType.INODE_ITEM
          ? item.size === InodeItem.size && item.keyOffset === 0
          : !faultOfView(context.checker, treeRules, item);
      if (isUsable) visit(item, owner);
    }
  }
}

function gather(context: CheckContext, tree: U64, isWanted: (id: number) => boolean): Iterable<Target> {
  const targets = new Map<number, Target>();
  const targetOf = (id: number, isSubvolume = false): Target => {
    const target = targets.get(isSubvolume ? -id : id) ?? { id, isSubvolume, names: new Map() };
    targets.set(isSubvolume ? -id : id, target);
    return target;
  };
  const nameOf = ({ names }: Target, folder: number, name: ByteString): Name => {
    const found = names.get(`${folder}/${name}`) ?? { folder, name, hashed: [], indexed: [], refs: [] };
    names.set(`${folder}/${name}`, found);
    return found;
  };
  let deletedFolder = 0;
  forEachNameItem(context, tree, (item, owner) => {
    const { type: itemType, bytes, at, size } = item;
    if (itemType === ItemType.INODE_ITEM) {
      const links = InodeItem.get.links(bytes, at);
      if (links === 0 && context.get(tree, key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, owner))) deletedFolder = owner;
      if (isWanted(owner)) targetOf(owner).inode = { links, type: entryTypeOfMode(InodeItem.get.mode(bytes, at)) };
    } else if (itemType <= ItemType.INODE_EXTREF) {
      if (!isWanted(owner)) return;
      for (const { parent, name, index } of decodeInodeRefs(
        DiskKey.read(bytes, item.keyAt),
        bytes.subarray(at, at + size),
      ))
        if (owner !== TOP_FOLDER || parent !== TOP_FOLDER) nameOf(targetOf(owner), parent, name).refs.push(index);
    } else if (owner !== deletedFolder) {
      const isAlone = size === DirEntryHead.size + item.u16(DirEntryHead.offsets.nameLength);
      if (isAlone && !isWanted(item.u64(0))) return;
      for (const { location, name, type } of decodeDirEntries(bytes.subarray(at, at + size))) {
        const id = Number(location.objectid);
        if (!isWanted(id)) continue;
        const found = nameOf(targetOf(id, location.type === ItemType.ROOT_ITEM), owner, name);
        if (itemType === ItemType.DIR_ITEM) found.hashed.push(type);
        else found.indexed.push({ index: item.keyOffset, type });
      }
    }
  });
  return targets.values();
}

class NameJudge {
  constructor(
    private readonly context: CheckContext,
    private readonly tree: U64,
    private readonly reportedMissing: ReadonlySet<number | undefined>,
  ) {}

  judge(target: Target): void {
    const { context, tree } = this;
    const { id, inode, isSubvolume } = target;
    const names = [...target.names.values()];
    const soundCount = names.filter((name) => this.judgeName(target, name)).length;
    if (isSubvolume) return;
    const cause = context.blindSpot(
      tree,
      key(id, 0),
      key(id, inode ? ItemType.INODE_EXTREF : ItemType.INODE_ITEM, MAX_U64),
    );
    if (cause) return;
    if (!inode) {
      // A lone entry is a wrong name rather than a lost inode.
      if (soundCount + names.filter(({ hashed, indexed }) => hashed.length * indexed.length > 0).length === 0) return;
      if (!this.reportedMissing.has(id))
        context.report({ code: 'inode-missing', tree, inode: id, message: 'it has a name, but no items' });
    } else if (id === TOP_FOLDER ? names.length > 0 : inode.links < soundCount || inode.links > names.length) {
      const [expected, found] = [id === TOP_FOLDER ? 0 : names.length, inode.links];
      const message = `it has ${plural(found, 'link')}, but ${plural(names.length, 'name')}`;
      context.report({ code: 'link-count', tree, inode: id, message, expected, found });
    }
  }

  /** Returns whether all its items are there. */
  private judgeName(target: Target, found: Name): boolean {
    const { id, isSubvolume, inode } = target;
    const { folder, name, hashed, indexed, refs } = found;
    const about = { tree: this.tree, inode: id, name: { folder, name, isSubvolume } };
    const label = `"${display(name)}" in folder ${folder}`;
    const parts = [
      ['entry by hash', 'entries by hash', hashed.length],
      ['entry by index', 'entries by index', indexed.length],
      ['inode reference', 'inode references', isSubvolume ? 1 : refs.length],
    ] as const;
    const faults = parts.flatMap(([one, many, count]) =>
      count === 1 ? [] : count === 0 ? `no ${one}` : `${count} ${many}`,
    );
    if (faults.length === 0 && !isSubvolume && indexed[0].index !== refs[0])
      faults.push(`the index ${indexed[0].index} in the folder, but ${refs[0]} in its reference`);
    if (faults.length > 0) {
      const cause = this.causeOf(target, found);
      if (cause) this.blame(cause, target, found);
      else this.context.report({ code: 'name-mismatch', ...about, message: `${label} has ${faults.join(' and ')}` });
      return false;
    }
    const expected = inode?.type || hashed[0];
    const wrong = [hashed[0], indexed[0].type].find((type) => type !== expected);
    if (wrong !== undefined) {
      const message = `${label} has the type ${wrong}, where ${expected} is expected`;
      this.context.report({ code: 'entry-type', ...about, message, expected, found: wrong });
    }
    return true;
  }

  /** A lost block or invalid item that would have held a missing item. */
  private causeOf({ id, isSubvolume }: Target, { folder, name, hashed, indexed, refs }: Name): Finding | undefined {
    const { context, tree } = this;
    const [firstIndex, lastIndex] = refs.length > 0 ? [refs[0], refs[0]] : [0, MAX_U64];
    const indexKeys = [key(folder, ItemType.DIR_INDEX, firstIndex), key(folder, ItemType.DIR_INDEX, lastIndex)];
    const extendedKey = key(id, ItemType.INODE_EXTREF, extendedRefHash(folder % 2 ** 32, name));
    return (
      (hashed.length > 0 ? undefined : context.blindSpot(tree, key(folder, ItemType.DIR_ITEM, nameHash(name)))) ??
      (indexed.length > 0 ? undefined : context.blindSpot(tree, ...indexKeys)) ??
      (refs.length > 0 || isSubvolume
        ? undefined
        : (context.blindSpot(tree, key(id, ItemType.INODE_REF, folder)) ?? context.blindSpot(tree, extendedKey)))
    );
  }

  private blame(cause: Finding, { id }: Target, { folder, name }: Name): void {
    const { context, tree } = this;
    context.countConsequence(cause, 'names');
    if (isSubvolumeId(tree)) addFile(cause, tree, id, () => joinPath(pathOf(context.forest, tree, folder), name));
  }
}
