// The logical addresses that the metadata, or some paths, take: as far as what can be read so far tells.
import type { ByteString } from '../../../base/byte-string.js';
import { DamageError, orDamage, orError, unlessDamaged } from '../../../base/errors.js';
import { NumberList } from '../../../base/number-list.js';
import { type Logical, MAX_U64, type U64 } from '../../../base/numbers.js';
import type { Range } from '../../../base/ranges.js';
import { type Chunk, GroupFlag } from '../../../format/chunk-items.js';
import { InodeFlag } from '../../../format/inode-items.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../../../format/key.js';
import type { RootItem } from '../../../format/root-items.js';
import { systemChunksOf } from '../../../format/superblock.js';
import type { BlockPointer, TreeBlock } from '../../../format/tree-block.js';
import { decodeFileExtent, sectorsOf } from '../../../fs/read/extent-map.js';
import { type FileNode, FileSystem } from '../../../fs/read/file-system.js';
import { walk } from '../../../fs/read/walk.js';
import { findSubvolume } from '../../../fs/subvolume/find.js';
import { hasLog } from '../../../log/log-trees.js';
import { replayLog } from '../../../log/replay.js';
import { useRootAt } from '../../../recovery/root-tree.js';
import { BlockReader } from '../../../tree/block-reader.js';
import { ChecksumItems } from '../../../tree/checksum-items.js';
import { chunkTreePointer, Forest, rootTreePointer } from '../../../tree/forest.js';
import { mapChunks } from '../../../tree/map-chunks.js';
import { mapStripeExtents } from '../../../tree/stripe-extents.js';
import { type BlockPlace, readBlockAt, TreeWalk } from '../../../tree/tree-walk.js';
import type { Volume } from '../../../volume/volume.js';
import { SectorSet } from '../trees/sector-set.js';
import { allRoots } from '../trees/tree-roots.js';

/** Notes each block that is asked for, whether or not it can be read. */
class NotingReader extends BlockReader {
  hasFailed = false;
  readonly addresses = new NumberList();
  private readonly seen = new SectorSet(this.volume.sectorSize);

  /** Returns whether the block is new. */
  note(address: Logical): boolean {
    const isNew = this.seen.add(address);
    if (isNew) this.addresses.push(address);
    return isNew;
  }

  override readUncached(treeId: U64, pointer: BlockPointer, bytes?: Buffer): TreeBlock {
    this.note(pointer.address);
    const block = orDamage(() => super.readUncached(treeId, pointer, bytes));
    if (!(block instanceof DamageError)) return block;
    this.hasFailed = true;
    throw block;
  }
}

export interface Wanted {
  /** Without any, all metadata. */
  readonly paths: readonly ByteString[];
  readonly subvolume?: ByteString;
  /** In place of the superblock's root tree. */
  readonly root?: Logical;
}

const goOn = (): undefined => undefined;

/** It searches for nothing that is lost: on a partial copy, that is only unread. */
export class NeededAddresses {
  /** Those that are needed whole. */
  readonly searchedChunks = new Set<Chunk>();
  private readonly blocks: NotingReader;
  private readonly others: Range[] = [];
  private readonly walked: SectorSet;

  constructor(private readonly volume: Volume) {
    this.blocks = new NotingReader(volume);
    this.walked = new SectorSet(volume.sectorSize);
  }

  /** False if a block that could not be read may lead to more. */
  get isComplete(): boolean {
    return !this.blocks.hasFailed;
  }

  /** In no order. */
  *ranges(): Generator<Range> {
    for (const start of this.blocks.addresses.view()) yield { start, end: start + this.volume.nodeSize };
    yield* this.others;
  }

  add({ paths, subvolume, root }: Wanted): void {
    const { volume, blocks } = this;
    const forest = new Forest(volume, blocks);
    for (const chunk of systemChunksOf(volume.superblock)) volume.chunks.set(chunk);
    this.addTree(TreeId.CHUNK, chunkTreePointer(volume.superblock));
    const loss = orDamage(() => mapChunks(forest));
    if (loss && this.isComplete) throw loss;
    if (loss) this.addChunks(GroupFlag.SYSTEM);
    const failure = orDamage(() => {
      if (root !== undefined) useRootAt(forest, root);
      mapStripeExtents(forest);
      if (paths.length === 0) this.addAllTrees(forest);
      if (hasLog(forest)) this.addLog(forest);
    });
    if (failure && this.isComplete) throw failure;
    // Level by level would take a dozen rounds. And if a block is lost for good, its older versions are there.
    if (paths.length === 0 && !this.isComplete) this.addChunks(GroupFlag.METADATA);
    if (paths.length > 0) this.addOpening(forest);
    for (const path of paths) {
      const error = orError(() => void this.addPath(forest, path, subvolume));
      // A name may be absent only because the log that has it is unread.
      if (error && this.isComplete) throw error;
    }
  }

  private addChunks(type: number): void {
    for (const chunk of this.volume.chunks)
      if (chunk.type & type) this.others.push({ start: chunk.start, end: chunk.start + chunk.length });
  }

  /** A node tells where its leaves are, so those are not read. */
  private addTree(tree: U64, pointer: BlockPointer, rootItem?: RootItem): void {
    const { blocks, volume } = this;
    const read = (place: BlockPlace): TreeBlock | undefined => {
      const { address, level } = place.pointer;
      blocks.note(address);
      return level !== 0 && this.walked.add(address) ? readBlockAt(blocks, place) : undefined;
    };
    const visits = new TreeWalk(blocks, { read, onDamage: goOn, rootItem }).depthFirst({ tree, pointer });
    while (!visits.next().done) volume.observer.progress('Listing tree blocks', blocks.addresses.length);
  }

  private addAllTrees(forest: Forest): void {
    for (const { id, pointer, item } of allRoots(forest, goOn)) this.addTree(id, pointer, item);
  }

  /** With its data, by which every reading command verifies it. */
  private addLog(forest: Forest): void {
    for (const range of replayLog(forest, { readData: false }).log.footprint) this.addData(range);
  }

  /** What every command reads before it comes to a path. */
  private addOpening(forest: Forest): void {
    this.addTree(TreeId.ROOT, rootTreePointer(this.volume.superblock));
    orDamage(() => forest.tree(TreeId.DEV).get(key(0, ItemType.DEV_REPLACE)));
  }

  private addPath(forest: Forest, path: ByteString, subvolume: ByteString | undefined): void {
    const fs = new FileSystem(forest);
    if (subvolume !== undefined) fs.topId = findSubvolume(forest, subvolume, { takesDeleted: true });
    const top = fs.resolve(path);
    this.addFile(top);
    if (top.kind === 'dir') for (const { node } of walk(fs, top, path, { onFault: goOn })) this.addFile(node);
  }

  private addFile({ subvolume, inode, item }: FileNode): void {
    const { volume, blocks } = this;
    volume.observer.progress('Listing tree blocks', blocks.addresses.length);
    // All its items, for its attributes too.
    for (const found of subvolume.tree.items(key(inode, 0), key(inode, 255, MAX_U64), goOn)) {
      const extent = found.key.type === ItemType.EXTENT_DATA ? unlessDamaged(() => decodeFileExtent(found)) : undefined;
      if (extent?.kind !== 'regular') continue;
      const sectors = sectorsOf(extent, volume.sectorSize);
      this.addData(sectors);
      if (!(item.flags & InodeFlag.NODATASUM)) orDamage(() => this.addChecksums(subvolume.forest, sectors));
    }
  }

  /** To look for its stripe extents notes their blocks. Data on zones that has none may be anywhere in its chunk. */
  private addData(range: Range): void {
    const { chunks } = this.volume;
    this.others.push(range);
    const [unmapped] = chunks.unmapped(range.start, range.end) as Iterable<Range | undefined>;
    const piece = unmapped && chunks.locate(unmapped.start);
    if (piece && this.volume.isGuessed(piece) && this.isComplete) this.searchedChunks.add(piece.chunk);
  }

  private addChecksums(forest: Forest, { start, end }: Range): void {
    const tree = forest.tree(TreeId.CSUM);
    const keyAt = (address: Logical): Key => key(ObjectId.EXTENT_CSUM, ItemType.EXTENT_CSUM, address);
    // Unlike the search for the checksums themselves, this goes on past an unread leaf.
    const items = tree.items(keyAt(start), keyAt(end), goOn);
    while (!items.next().done);
    Array.from(new ChecksumItems(tree).runs(start, end));
  }
}
