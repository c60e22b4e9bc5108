// Block group items and free space, one block group at a time.
import { blockGroupKey } from '../../../alloc/block-groups.js';
import { decodeFreeSpace } from '../../../alloc/free-space-tree.js';
import { MAX_U64, type U64 } from '../../../base/numbers.js';
import type { RangeSet } from '../../../base/ranges.js';
import { formatSize } from '../../../base/sizes.js';
import { BlockGroupItem, type Chunk } from '../../../format/chunk-items.js';
import { CompatRo, hasFeature } from '../../../format/features.js';
import { formatKey, ItemType, key, ObjectId, TreeId } from '../../../format/key.js';
import { FREE_SPACE_USES_BITMAPS, FreeSpaceInfo } from '../../../format/space-items.js';
import { unless } from '../../../format/tree-checker/context.js';
import { GroupUse } from '../../../refs/derived-accounts.js';
import type { Extent } from '../../../refs/pointers.js';
import type { FoundItem } from '../../../tree/sound-items.js';
import type { CheckContext } from '../context.js';
import { checkSpaceCache } from './space-cache-v1.js';

/** What the extents of one block group come to. */
interface GroupTotal {
  readonly used: number;
  /** The extent tree and the pointers disagree, or both have lost blocks, so these may be off. */
  readonly isDisputed: boolean;
}

export class GroupCheck {
  private readonly totals = new Map<Chunk, GroupTotal>();
  private readonly waiting: Chunk[];
  private readonly items = new Map<string, FoundItem & { tree: U64 }>();
  private readonly itemTree: U64;
  private readonly hasFreeSpaceTree: boolean;
  private use: GroupUse | undefined;
  private isDisputed = false;

  /** With `isBlind`, there may be extents that neither a pointer nor an extent item tells of. */
  constructor(
    private readonly context: CheckContext,
    private readonly isBlind: boolean,
  ) {
    const { chunks, superblock } = context.volume;
    const has = (feature: number): boolean => hasFeature(superblock.compatRo, feature);
    this.waiting = [...chunks].reverse();
    this.itemTree = has(CompatRo.BLOCK_GROUP_TREE) ? TreeId.BLOCK_GROUP : TreeId.EXTENT;
    this.hasFreeSpaceTree = has(CompatRo.FREE_SPACE_TREE) && has(CompatRo.FREE_SPACE_TREE_VALID);
    if (has(CompatRo.BLOCK_GROUP_TREE))
      for (const item of context.items(TreeId.BLOCK_GROUP)) this.takeItem(TreeId.BLOCK_GROUP, item);
  }

  takeItem(tree: U64, item: FoundItem): void {
    this.items.set(`${tree}${formatKey(item.key)}`, { ...item, data: Buffer.from(item.data), tree });
  }

  /** Takes the extents by address. */
  add(chunk: Chunk, { address, length }: Extent, isCertain: boolean): void {
    // Only a tree whose keys are out of order, which is a finding of its own, goes back.
    if (this.totals.has(chunk)) return;
    while (this.use?.chunk !== chunk) this.nextGroup();
    this.use.add(address, length);
    this.isDisputed ||= !isCertain;
  }

  /** Returns the bytes in use, if that is certain. */
  finish(): number | undefined {
    do this.nextGroup();
    while (this.use);
    for (const [chunk, total] of this.totals) this.checkItem(chunk, total);
    const isChunkMissing = this.context.blindSpot(TreeId.CHUNK) !== undefined;
    for (const { tree, block, key: itemKey } of isChunkMissing ? [] : this.items.values())
      this.context.report({ code: 'block-group', tree, block, key: itemKey, message: 'it belongs to no chunk' });
    if (this.hasFreeSpaceTree && !isChunkMissing) this.checkStrayFreeSpace();
    const totals = [...this.totals.values()];
    return totals.some(({ isDisputed }) => isDisputed) ? undefined : totals.reduce((sum, { used }) => sum + used, 0);
  }

  private nextGroup(): void {
    const { use } = this;
    const isDisputed = this.isDisputed || this.isBlind;
    if (use) {
      this.totals.set(use.chunk, { used: use.used, isDisputed });
      if (this.hasFreeSpaceTree) this.checkFreeSpace(use.chunk, isDisputed ? undefined : use.free);
      checkSpaceCache(this.context, use.chunk, isDisputed ? undefined : use.free);
    }
    const chunk = this.waiting.pop();
    this.use = chunk && new GroupUse(chunk);
    this.isDisputed = false;
  }

  private checkItem(chunk: Chunk, { used, isDisputed }: GroupTotal): void {
    const { context, itemTree: tree } = this;
    const itemKey = blockGroupKey(chunk);
    const found = this.items.get(`${tree}${formatKey(itemKey)}`);
    const range = { start: chunk.start, end: chunk.start + chunk.length };
    if (!found) {
      const message = `the chunk at ${chunk.start} has no block group item`;
      return context.reportMissing(tree, itemKey, 'block groups', { code: 'block-group', range, message });
    }
    this.items.delete(`${tree}${formatKey(itemKey)}`);
    const item = BlockGroupItem.decode(found.data);
    const fault =
      unless(chunk.type, 'flags', item.flags) ??
      unless(ObjectId.FIRST_CHUNK, 'chunkObjectid', item.chunkObjectid) ??
      (isDisputed ? undefined : unless(used, 'used', item.used));
    if (fault) context.report({ code: 'block-group', tree, block: found.block, key: itemKey, range, ...fault });
  }

  private checkFreeSpace(chunk: Chunk, free: RangeSet | undefined): void {
    const { context } = this;
    const end = chunk.start + chunk.length;
    const [from, to] = [key(chunk.start, 0), key(end - 1, 255, MAX_U64)];
    const cause = context.blindSpot(TreeId.FREE_SPACE, from, to);
    if (cause) return context.countConsequence(cause, 'block groups');
    const items = [...context.items(TreeId.FREE_SPACE, from, to)];
    const message = shapeFault(chunk, items, context.volume.sectorSize) ?? this.contentFault(chunk, items, free);
    if (message === undefined) return;
    const about = { tree: TreeId.FREE_SPACE, block: items.at(0)?.block, range: { start: chunk.start, end } };
    context.report({ code: 'free-space', ...about, message: `the block group at ${chunk.start} ${message}` });
  }

  private contentFault(chunk: Chunk, items: readonly FoundItem[], free: RangeSet | undefined): string | undefined {
    const listed = decodeFreeSpace(chunk, items, this.context.volume.sectorSize);
    const { extentCount, flags } = FreeSpaceInfo.decode(items[0].data);
    const count = flags & FREE_SPACE_USES_BITMAPS ? listed.count : items.length - 1;
    for (const { start, end } of free ? listed : [])
      for (const used of free?.gaps(start, end) ?? [])
        return `calls ${formatSize(used.end - used.start)} at ${used.start} free, which are in use`;
    for (const { start, end } of free ?? [])
      for (const lost of listed.gaps(start, end))
        return `lacks the free ${formatSize(lost.end - lost.start)} at ${lost.start}`;
    return extentCount === count ? undefined : `counts ${extentCount} free ranges, but has ${count}`;
  }

  private checkStrayFreeSpace(): void {
    const { context } = this;
    const chunks = [...context.volume.chunks];
    for (let index = 0; index <= chunks.length; index++) {
      const start = index === 0 ? 0 : chunks[index - 1].start + chunks[index - 1].length;
      const last = index < chunks.length ? chunks[index].start - 1 : MAX_U64;
      if (last < start) continue;
      const items = [...context.items(TreeId.FREE_SPACE, key(start, 0), key(last, 255, MAX_U64))];
      // The temporary block groups of mkfs come before all that last.
      const isLeftover =
        index === 0 && items.every((item) => Number(item.key.objectid) + Number(item.key.offset) <= Number(last) + 1);
      if (items.length === 0) continue;
      const [{ block, key: itemKey }] = items;
      const message = `${items.length} items from here on belong to no block group`;
      context.report({
        code: isLeftover ? 'free-space-leftover' : 'free-space',
        tree: TreeId.FREE_SPACE,
        block,
        key: itemKey,
        message,
      });
    }
  }
}

/** Why the items of a block group cannot be decoded, if they cannot. */
function shapeFault(chunk: Chunk, [info, ...rest]: readonly FoundItem[], sectorSize: number): string | undefined {
  const { objectid, type, offset } = (info as FoundItem | undefined)?.key ?? key(0, 0);
  if (objectid !== chunk.start || type !== ItemType.FREE_SPACE_INFO || offset !== chunk.length) return 'has no entry';
  const usesBitmaps = FreeSpaceInfo.decode(info.data).flags & FREE_SPACE_USES_BITMAPS;
  const chunkEnd = chunk.start + chunk.length;
  let end = chunk.start;
  for (const item of rest) {
    const [start, length] = [Number(item.key.objectid), Number(item.key.offset)];
    const fits = usesBitmaps
      ? item.key.type === ItemType.FREE_SPACE_BITMAP &&
        start === end &&
        item.data.length === Math.ceil(length / sectorSize / 8)
      : item.key.type === ItemType.FREE_SPACE_EXTENT && start >= end;
    end = start + length;
    if (!fits || length === 0 || end > chunkEnd) return `has the impossible item ${formatKey(item.key)}`;
  }
  return usesBitmaps && end !== chunkEnd ? 'lacks a bitmap' : undefined;
}
