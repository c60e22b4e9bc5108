// Makes the items of each inode in doubt agree with each other.
import { RangeSet } from '../../../base/ranges.js';
import { alignUp, MAX_U64, type U64 } from '../../../base/numbers.js';
import { Incompat } from '../../../format/features.js';
import { FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import { FILE_KINDS, type FileKind, InodeItem, kindOfMode, PERMISSION_MASK } from '../../../format/inode-items.js';
import { ItemType, key, ObjectId } from '../../../format/key.js';
import { EXACT } from '../../../recovery/choose-leaves.js';
import type { Note } from '../../../recovery/notes.js';
import { clipExtent, extentKey, extentMap, type FileExtent, storedExtents } from '../../read/extent-map.js';
import { Subvolume, TOP_FOLDER } from '../../read/subvolume.js';
import { TOP_FOLDER_REF } from '../../subvolume/roots.js';
import { markHoles, putExtent } from '../../write/items/edit-extents.js';
import { adopt } from '../../write/items/lost-and-found.js';
import { addRef, removeName } from '../../write/items/names.js';
import type { RecoveryContext } from '../context.js';
import { WITHOUT_CHECKSUMS } from '../data/file-data.js';
import { type Claim, isCorroborated, restoreNames, usableName, weighClaims, withdrawNames } from './fix-names.js';
import { noteOldName } from './name-ages.js';
import { countedTotal, placeDisputedExtents, restoreExtents, restoreInlineExtents } from './restore-extents.js';

const READS_AS_ZEROS = 'no extent is left for this range, which may not have been a hole';
const KINDS = Object.keys(FILE_KINDS) as FileKind[];

/** What its entries come to. */
export function folderSize(subvolume: Subvolume, folder: number): number {
  let size = 0;
  for (const { name } of subvolume.entries(folder)) size += 2 * name.length;
  return size;
}

export function resizeFolder(subvolume: Subvolume, folder: number): void {
  const item = subvolume.findInode(folder);
  if (!item || kindOfMode(item.mode) !== 'dir') return;
  const size = item.links > 0 ? folderSize(subvolume, folder) : 0;
  if (size !== item.size) subvolume.putInode(folder, { ...item, size });
}

export class InodeFixer {
  private readonly subvolume: Subvolume;

  constructor(
    private readonly context: RecoveryContext,
    private readonly tree: U64,
  ) {
    this.subvolume = new Subvolume(context.forest, tree as number);
  }

  fix(inodes: ReadonlySet<number>): void {
    const { subvolume } = this;
    const withdrawn = withdrawNames(subvolume, inodes);
    const claims = weighClaims(this.context, this.tree, withdrawn);
    const sizes = new Map(withdrawn.map(({ parent }) => [parent, subvolume.findInode(parent)?.size]));
    const byInode = new Map<number, Claim[]>();
    for (const claim of claims) if (!byInode.get(claim.inode)?.push(claim)) byInode.set(claim.inode, [claim]);
    const parents = new Set(claims.map(({ parent }) => parent));
    for (const inode of inodes) this.dropFarExtents(inode);
    restoreInlineExtents(this.context, subvolume, inodes);
    for (const inode of inodes) this.settleKind(inode, byInode.get(inode) ?? [], parents.has(inode));
    const counts = restoreNames(this.context, subvolume, claims);
    this.dropDeleted(
      withdrawn.filter(({ inode }) => !byInode.has(inode)),
      sizes,
    );
    if (inodes.has(TOP_FOLDER)) addRef(subvolume, TOP_FOLDER, TOP_FOLDER_REF);
    const formerNames = new Map(withdrawn.toReversed().map((claim) => [claim.inode, claim]));
    const present = [...inodes].filter((inode) => subvolume.findInode(inode));
    for (const inode of present)
      this.countLinks(inode, inode === TOP_FOLDER ? 1 : (counts.get(inode) ?? 0), formerNames.get(inode));
    for (const inode of present) this.leaveLoop(inode);
    for (const inode of present) this.fixContents(inode);
    for (const folder of new Set([...present, ...sizes.keys()])) resizeFolder(subvolume, folder);
  }

  /**
   * For the inodes of older leaves whose names later items refute. One may have been renamed instead, if its folder
   * lacks a name by its `sizes`, or that cannot be told. It is then kept, and so is a folder that holds anything.
   */
  private dropDeleted(refuted: readonly Claim[], sizes: ReadonlyMap<number, number | undefined>): void {
    const { subvolume, context, tree } = this;
    const ageOf = (inode: number): number => context.knownAt(tree, key(inode, ItemType.INODE_ITEM));
    const found = new Map<number, number>();
    const isComplete = (folder: number): boolean => {
      if (!found.has(folder)) found.set(folder, folderSize(subvolume, folder));
      return found.get(folder) === (sizes.get(folder) ?? 0);
    };
    for (const { inode, parent } of refuted) {
      if (ageOf(inode) === EXACT || inode === TOP_FOLDER || this.has(inode, ItemType.DIR_INDEX)) continue;
      if (ageOf(parent) > ageOf(inode) && isComplete(parent))
        subvolume.tree.deleteRange(key(inode, 0), key(inode, 255, MAX_U64));
      else noteOldName(context, tree, inode);
    }
  }

  private note(
    kind: Note['kind'],
    inode: number,
    message: string,
    range?: Note['range'],
    effect?: Note['effect'],
  ): void {
    this.context.notes.add(kind, message, { tree: this.tree, inode, range, effect });
  }

  private noteCorrection(kind: Note['kind'], inode: number, message: string): void {
    this.context.notes.add(kind, message, { tree: this.tree, inode, isCorrection: true });
  }

  private has(inode: number, first: number, last = first): boolean {
    return this.subvolume.tree.first(key(inode, first), key(inode, last, MAX_U64)) !== undefined;
  }

  /** Those that end beyond what can be read. The extent tree may still tell where their data belongs. */
  private dropFarExtents(inode: number): void {
    const { tree } = this.subvolume;
    for (const { key: itemKey, data } of tree.itemsOfType(inode, ItemType.EXTENT_DATA)) {
      const length =
        data.length === FileExtentItem.size && FileExtentItem.get.type(data, 0) !== FileExtentType.INLINE
          ? FileExtentItem.get.length(data, 0)
          : 0;
      if (Number.isSafeInteger(Number(itemKey.offset) + length)) continue;
      tree.delete(itemKey);
      this.note('loss', inode, `dropped the extent at offset ${itemKey.offset}, which ends beyond 8 PiB`);
    }
  }

  /** The mode, the entries' types and what the inode holds each have a vote. A lost inode item is made anew. */
  private settleKind(inode: number, claims: readonly Claim[], isParent: boolean): void {
    const { subvolume, context } = this;
    const stored = subvolume.findInode(inode);
    const hasEntries = isParent || this.has(inode, ItemType.DIR_ITEM, ItemType.DIR_INDEX);
    const isFile = claims.some(({ types }) => types.includes(FILE_KINDS.file.entryType));
    if (!stored && isFile && context.hasLostItems(this.tree)) restoreExtents(context, subvolume, inode);
    const extents = [...storedExtents(subvolume, inode)];
    if (!stored && !hasEntries && extents.length === 0 && !claims.some(isCorroborated) && inode !== TOP_FOLDER)
      return subvolume.tree.deleteRange(key(inode, 0), key(inode, 255, MAX_U64));
    const own = stored && !context.unknownKinds.has(this.tree, inode) ? kindOfMode(stored.mode) : undefined;
    const types = claims.flatMap((claim) => claim.types);
    const holds = (kind: FileKind): boolean =>
      kind === 'dir'
        ? hasEntries
        : extents.length > 0 && (kind === 'file' || (kind === 'symlink' && extents.every(({ inline }) => inline)));
    const votes = (kind: FileKind): number =>
      (kind === own ? 1.5 : 0) +
      types.filter((type) => type === FILE_KINDS[kind].entryType).length +
      (holds(kind) ? 2 : 0);
    const elected =
      inode === TOP_FOLDER ? 'dir' : KINDS.reduce((best, each) => (votes(each) > votes(best) ? each : best));
    const kind = elected === 'symlink' && !holds(elected) ? 'file' : elected;
    if (kind !== elected) this.note('loss', inode, 'the target of this symbolic link is gone, so it is a file now');
    if (kind !== 'dir')
      subvolume.tree.deleteRange(key(inode, ItemType.DIR_ITEM), key(inode, ItemType.DIR_INDEX, MAX_U64));
    if (!holds(kind) || kind === 'dir') {
      if (extents.length > 0) this.note('loss', inode, `dropped extents that a ${kind} cannot have`);
      subvolume.tree.deleteRange(extentKey(inode, 0), key(inode, ItemType.EXTENT_DATA, MAX_U64));
    }
    if (stored) {
      if (kind === own) return;
      this.noteCorrection('fix', inode, `made it a ${kind}, as its other items say`);
      return subvolume.putInode(inode, { ...stored, mode: FILE_KINDS[kind].mode | (stored.mode & PERMISSION_MASK) });
    }
    const now = context.environment.now();
    const mode = FILE_KINDS[kind].mode | (kind === 'dir' ? 0o700 : kind === 'symlink' ? 0o777 : 0o600);
    const size = kind === 'dir' ? 0 : (extents.at(-1)?.end ?? 0);
    const links = Math.max(claims.filter(isCorroborated).length, 1);
    subvolume.putInode(
      inode,
      InodeItem.create({
        generation: subvolume.forest.generation,
        mode,
        size,
        byteCount: countedTotal(extents),
        links,
        atime: now,
        ctime: now,
        mtime: now,
        otime: now,
      }),
    );
    const hasNothing = (kind === 'file' || kind === 'symlink') && extents.length === 0;
    this.note(
      'loss',
      inode,
      `made a new inode item: its owner, mode, times${hasNothing ? ' and any contents' : ' and exact size'} are lost`,
      undefined,
      hasNothing ? 'nothing-left' : undefined,
    );
    for (const range of new RangeSet(extents).gaps(0, size))
      if (context.knownAt(this.tree, extentKey(inode, range.start)) !== EXACT)
        this.note('loss', inode, READS_AS_ZEROS, range, 'gap');
  }

  /** An inode with no name is queued for deletion only if it had no links either. */
  private countLinks(inode: number, names: number, claim: Claim | undefined): void {
    const { subvolume } = this;
    const item = subvolume.inode(inode);
    const orphanKey = key(ObjectId.ORPHAN, ItemType.ORPHAN_ITEM, inode);
    const isOrphan = names === 0 && item.links === 0;
    if (isOrphan && !subvolume.tree.get(orphanKey))
      this.note('fix', inode, 'queued it for deletion, since it has no links');
    if (isOrphan) return subvolume.tree.put(orphanKey, Buffer.alloc(0));
    if (names === 0) this.adopt(inode, claim, 'it has no name');
    if (item.links === 0) subvolume.tree.delete(orphanKey);
    const links = Math.max(names, 1);
    if (links !== item.links) this.note('fix', inode, `set its link count to ${links}`);
    subvolume.updateInode(inode, (stored) => (stored.links = links));
  }

  private adopt(inode: number, former: Pick<Claim, 'parent' | 'name'> | undefined, why: string): void {
    if (former) this.context.adopted.push({ tree: this.tree, inode, parent: former.parent, name: former.name });
    adopt(this.subvolume, inode, former && usableName(former.name));
    this.note('fix', inode, `moved it to lost+found, since ${why}`);
  }

  private leaveLoop(inode: number): void {
    const { subvolume } = this;
    const [own] = subvolume.refs(inode);
    const trail = new Set<number>();
    for (let ref = own; ref && ref.parent !== TOP_FOLDER && !trail.has(ref.parent); [ref] = subvolume.refs(ref.parent))
      trail.add(ref.parent);
    if (!trail.has(inode)) return;
    removeName(subvolume, inode, own.parent, own.name);
    this.adopt(inode, own, 'it was inside itself');
  }

  private fixContents(inode: number): void {
    const { subvolume, context } = this;
    const item = subvolume.inode(inode);
    const kind = kindOfMode(item.mode);
    if ((kind !== 'file' && kind !== 'symlink') || item.links === 0) return;
    if (kind === 'file') {
      placeDisputedExtents(context, subvolume, inode);
      restoreExtents(context, subvolume, inode);
    }
    const extents = this.withoutOverlaps(inode);
    const byteCount = countedTotal(extents);
    const size = kind === 'file' && Number.isSafeInteger(item.size) ? item.size : (extents.at(-1)?.end ?? 0);
    if (size !== item.size) this.noteCorrection(kind === 'file' ? 'doubt' : 'fix', inode, `set its size to ${size}`);
    const hasLostInline = extents.length === 0 && item.byteCount === size;
    const hasLoss = hasLostInline || context.hasLostItems(this.tree) || context.underused.size > 0;
    this.noteGaps(inode, size, byteCount < item.byteCount, hasLoss);
    // Without hole items, only the byte count tells that an extent has grown into a hole.
    const mayHaveGrown =
      byteCount > item.byteCount && subvolume.volume.has(Incompat.NO_HOLES) && extents.some(({ inline }) => !inline);
    if (byteCount !== item.byteCount)
      this.note(
        mayHaveGrown ? 'doubt' : 'fix',
        inode,
        `set its byte count to the ${byteCount} that its extents have, not ${item.byteCount}`,
      );
    const needsChecksums = extents.some(({ kind: stored, compression }) => stored === 'regular' && compression !== 0);
    const flags = needsChecksums ? item.flags & ~WITHOUT_CHECKSUMS : item.flags;
    subvolume.putInode(inode, { ...item, size, byteCount, flags });
    if (kind === 'file') markHoles(subvolume, inode, 0, alignUp(size, subvolume.volume.sectorSize));
  }

  /** Where holes need items, a gap is itself a sign that an extent is gone, or that the size is wrong. */
  private noteGaps(inode: number, size: number, lacksBytes: boolean, hasLoss: boolean): void {
    const { volume } = this.subvolume;
    for (const { kind, start, end } of extentMap(this.subvolume, inode, 0, size)) {
      if (kind !== 'hole' && kind !== 'implied-hole') continue;
      const isOdd =
        kind === 'implied-hole' && !volume.has(Incompat.NO_HOLES) && alignUp(start, volume.sectorSize) < end;
      if (lacksBytes || isOdd)
        this.note(
          lacksBytes && hasLoss ? 'loss' : 'doubt',
          inode,
          READS_AS_ZEROS,
          { start, end },
          lacksBytes ? 'gap' : undefined,
        );
    }
  }

  private withoutOverlaps(inode: number): FileExtent[] {
    const { subvolume } = this;
    const extents = [...storedExtents(subvolume, inode)];
    return extents.map((extent, index) => {
      const next = extents[index + 1]?.start ?? Infinity;
      if (extent.end <= next) return extent;
      const shortened = clipExtent(extent, extent.start, next);
      putExtent(subvolume, inode, shortened);
      this.note(
        extent.kind === 'hole' ? 'fix' : 'doubt',
        inode,
        'two extents claimed this range, and the second got it',
        { start: next, end: extent.end },
      );
      return shortened;
    });
  }
}
