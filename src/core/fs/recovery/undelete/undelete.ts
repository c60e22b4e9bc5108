// Brings deleted files back into a recovered forest, each at its last path, beside what still exists.
import type { ByteString } from '../../../base/byte-string.js';
import { orDamage } from '../../../base/errors.js';
import { hasFlag, safeNumber } from '../../../base/numbers.js';
import { decodeChunk } from '../../../format/chunk-items.js';
import { FILE_KINDS, InodeItem, kindOfMode } from '../../../format/inode-items.js';
import { isSubvolumeId, ItemType, type Key, key, TreeId } from '../../../format/key.js';
import { RootFlag } from '../../../format/root-items.js';
import type { Item } from '../../../format/tree-block.js';
import { Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import { freeLostName } from '../../write/items/lost-and-found.js';
import { addName, removeName } from '../../write/items/names.js';
import type { RecoveryContext } from '../context.js';
import { AgedInodes, keysOfInode } from '../inodes/aged-inodes.js';
import { usableName } from '../inodes/fix-names.js';
import type { Name } from '../inodes/name-ages.js';
import { type FormerName, type Life, Lives, namesIn } from './lives.js';

const ROOM_FOR_SUFFIX = 230;

/** A folder of which only the number is known has no life. */
type Former = Life | number;

class Undeleter {
  private readonly lives: Lives;
  /** The number that each has now. Undefined while the folders above it are being placed. */
  private readonly placed = new Map<Former, number | undefined>();
  /** The further names of files, which are given once all folders are there. */
  private readonly links: [inode: number, names: readonly FormerName[]][] = [];
  private nextInode: number;

  constructor(
    private readonly context: RecoveryContext,
    private readonly subvolume: Subvolume,
    private readonly aged: AgedInodes,
  ) {
    this.lives = new Lives(context, subvolume);
    this.nextInode = subvolume.nextInodeNumber();
    // New numbers must not pass for those of former folders.
    for (const inodes of [this.lives.byInode.keys(), this.lives.names.keys()])
      for (const inode of inodes) this.nextInode = Math.max(this.nextInode, inode + 1);
  }

  /** Of several that had one path, the last gets it. */
  run(): void {
    const lives = [...this.lives.byInode.values()].flat();
    lives.sort(
      (left, right) =>
        right.seenAt - left.seenAt || right.item.generation - left.item.generation || left.inode - right.inode,
    );
    for (const [done, life] of lives.entries()) {
      this.context.volume.observer.progress('Bringing back deleted files', done, lives.length);
      if (!this.placed.has(life)) this.placeWithFolders(life);
    }
    for (const adopted of this.context.adopted) if (adopted.tree === this.subvolume.id) this.takeHome(adopted);
    for (const [inode, names] of [...this.links, ...this.lives.formerLinks])
      for (const name of names) this.link(inode, name);
  }

  private isFolder(inode: number): boolean {
    return kindOfMode(this.subvolume.findInode(inode)?.mode ?? 0) === 'dir';
  }

  /** The number that a folder of that generation has now, if a name is free in it. */
  private folderFor({ parent, name, seenAt }: FormerName): number | undefined {
    const { lives } = this;
    const folder =
      lives.living(parent, seenAt) && this.isFolder(parent)
        ? parent
        : this.placed.get(lives.at(parent, seenAt) ?? parent);
    return folder === undefined || this.subvolume.findEntry(folder, usableName(name)) ? undefined : folder;
  }

  private link(inode: number, former: FormerName): void {
    const { subvolume } = this;
    const parent = this.isFolder(inode) ? undefined : this.folderFor(former);
    if (parent === undefined) return;
    addName(subvolume, inode, { parent, index: subvolume.nextIndex(parent), name: usableName(former.name) });
    subvolume.updateInode(inode, (item) => item.links++);
  }

  /** For one that an older leaf brought back without its folder, which was deleted too. */
  private takeHome({ inode, parent, name }: Name): void {
    const { subvolume } = this;
    const folder = this.folderFor({ parent, name, seenAt: subvolume.findInode(inode)?.transid ?? 0 });
    const [own] = subvolume.refs(inode);
    if (folder === undefined || !own) return;
    const trail = new Set([folder]);
    for (const each of trail) for (const ref of subvolume.refs(each)) trail.add(ref.parent);
    if (trail.has(inode)) return;
    removeName(subvolume, inode, own.parent, own.name);
    addName(subvolume, inode, { parent: folder, index: subvolume.nextIndex(folder), name: usableName(name) });
    this.context.notes.add('doubt', 'it was deleted', { tree: subvolume.id, inode, effect: 'deleted' });
  }

  /** Without recursion, since folders can be nested without end. */
  private placeWithFolders(life: Life): void {
    const { lives, placed } = this;
    const trail: { former: Former; name?: ByteString; others: FormerName[]; pieces: ReturnType<Lives['piecesOf']> }[] =
      [];
    let folder: number | undefined;
    for (let former: Former | undefined = life; former !== undefined;) {
      placed.set(former, undefined);
      const pieces: ReturnType<Lives['piecesOf']> = typeof former === 'number' ? [] : lives.piecesOf(former);
      const [found, ...others] = this.namesOf(
        former,
        pieces.flatMap(({ items }) => items),
      );
      trail.push({ former, name: found?.name, others, pieces });
      former = undefined;
      if (!found) break;
      const { parent, seenAt } = found;
      const above: Former = lives.at(parent, seenAt) ?? parent;
      if (kindOfMode(lives.living(parent, seenAt)?.mode ?? 0) === 'dir' || parent === TOP_FOLDER) folder = parent;
      else if (placed.has(above)) folder = placed.get(above);
      else former = above;
    }
    for (const { former, name, others, pieces } of trail.reverse()) {
      const inode = this.place(former, folder, name, pieces);
      folder = inode !== undefined && this.isFolder(inode) ? inode : undefined;
      placed.set(former, folder);
      if (inode !== undefined && others.length > 0) this.links.push([inode, others]);
    }
  }

  private namesOf(former: Former, items: readonly Item[]): FormerName[] {
    const own = typeof former === 'number' ? [] : namesIn(items, former.seenAt);
    const entry = this.lives.names.get(typeof former === 'number' ? former : former.inode);
    return own.length > 0 || !entry ? own : [entry];
  }

  /** Gives its number, unless it is left out. A folder that was made anew under the same name takes in what the old one held. */
  private place(
    former: Former,
    folder: number | undefined,
    name: ByteString | undefined,
    pieces: ReturnType<Lives['piecesOf']>,
  ): number | undefined {
    const { subvolume, context } = this;
    const { id: tree } = subvolume;
    const life = typeof former === 'number' ? undefined : former;
    const item = life?.item ?? InodeItem.create({ ...subvolume.inode(TOP_FOLDER), mode: FILE_KINDS.dir.mode | 0o700 });
    const isFolder = kindOfMode(item.mode) === 'dir';
    const formerInode = life?.inode ?? Number(former);
    const wanted = usableName(name ?? (String(formerInode) as ByteString));
    const parent = folder ?? freeLostName(subvolume, formerInode, wanted).parent;
    const holder = subvolume.findEntry(parent, wanted);
    if (isFolder && holder?.type === FILE_KINDS.dir.entryType && holder.location.type === ItemType.INODE_ITEM)
      return Number(holder.location.objectid);
    // Programs make such files only to replace them.
    if (holder && !isFolder && item.size === 0) return undefined;
    const inode = (this.nextInode = Math.max(this.nextInode, subvolume.nextInodeNumber()));
    const moved = (old: Key): Key => ({ ...old, objectid: inode + Number(old.objectid) - formerInode });
    for (const { span, items } of pieces) {
      context.markAged(tree, { from: moved(span.from), end: moved(span.end), knownAt: span.knownAt });
      for (const { key: old, data } of items)
        if (old.type > ItemType.INODE_EXTREF) subvolume.tree.put(moved(old), data);
    }
    context.markAged(tree, { ...keysOfInode(inode), knownAt: life?.seenAt ?? 0 });
    subvolume.tree.put(
      key(inode, ItemType.INODE_ITEM),
      InodeItem.encode({ ...item, links: 1, ...(isFolder && { size: 0 }) }),
    );
    let free = wanted;
    for (let count = 1; subvolume.findEntry(parent, free); count++)
      free = `${wanted.slice(0, ROOM_FOR_SUFFIX)}~deleted-${count}` as ByteString;
    addName(subvolume, inode, { parent, index: subvolume.nextIndex(parent), name: free });
    context.notes.addCommonDoubt('it was deleted', { tree, inode, effect: 'deleted', generation: life?.seenAt });
    if (!isFolder) this.aged.examine(subvolume, inode);
    return inode;
  }
}

/** Linux removes a chunk when it is empty, and the data of deleted files is still there. */
export function mapFormerChunks(context: RecoveryContext): void {
  const { chunks } = context.volume;
  for (const leaf of context.read(context.leavesOf(TreeId.CHUNK))) {
    for (const { key: itemKey, data } of leaf.items()) {
      if (itemKey.type !== ItemType.CHUNK_ITEM || chunks.find(Number(itemKey.offset))) continue;
      orDamage(() => chunks.set(decodeChunk(safeNumber(itemKey.offset), data)));
    }
  }
}

/** Only for reading. A read-only snapshot lacks nothing that it had. */
export function undeleteFiles(context: RecoveryContext): void {
  // The inodes that come back have ages of their own.
  context.aged.clear();
  const aged = new AgedInodes(context);
  for (const { key: rootKey, item } of [...context.forest.roots()]) {
    const id = rootKey.objectid;
    if (isSubvolumeId(id) && !(hasFlag(item.flags, RootFlag.READ_ONLY) && rootKey.offset !== 0))
      new Undeleter(context, new Subvolume(context.forest, id), aged).run();
  }
  aged.settleData();
}
