// Space cache v1: a file in the root tree for each block group.
import { orDamage } from '../../../base/errors.js';
import { KIB, MIB, readNumber, readU32 } from '../../../base/numbers.js';
import { RangeSet } from '../../../base/ranges.js';
import { rawCrc32c } from '../../../format/codecs/checksum.js';
import type { Chunk } from '../../../format/chunk-items.js';
import { FileExtentHead, FileExtentItem, FileExtentType } from '../../../format/file-extent-item.js';
import { FILE_KINDS, InodeItem } from '../../../format/inode-items.js';
import { ItemType, key, type Key, ObjectId, TreeId } from '../../../format/key.js';
import { SpaceCacheHeader } from '../../../format/space-items.js';
import type { CheckContext } from '../context.js';

const PAGE = 4 * KIB;
const MAX_CACHE_SIZE = 64 * MIB;
/** An address, a length and a type. None crosses a page. */
const ENTRY_SIZE = 17;
const BITMAP_ENTRY = 2;
const CACHE_FILE_MODE = FILE_KINDS.file.mode | 0o600;

export function checkSpaceCacheInodes(context: CheckContext): void {
  for (const { key: itemKey, data, block } of context.items(TreeId.ROOT, key(ObjectId.FIRST_FREE, 0))) {
    if (itemKey.type !== ItemType.INODE_ITEM) continue;
    const { mode } = InodeItem.decode(data);
    if (mode === CACHE_FILE_MODE) continue;
    const message = `its mode is 0${mode.toString(8)}, where it must be 0${CACHE_FILE_MODE.toString(8)}`;
    context.report({ code: 'space-cache', tree: TreeId.ROOT, block, key: itemKey, field: 'mode', message });
  }
}

/** Linux discards a cache that is stale, torn or short of free space, so only one that it would believe is judged. */
export function checkSpaceCache(context: CheckContext, chunk: Chunk, free: RangeSet | undefined): void {
  const { superblock, sectorSize } = context.volume;
  if (!free || superblock.cacheGeneration !== superblock.generation) return;
  const headerKey = key(ObjectId.FREE_SPACE, 0, chunk.start);
  const data = context.get(TreeId.ROOT, headerKey);
  if (!data) return;
  const { location, generation, entryCount } = SpaceCacheHeader.decode(data);
  const file = readCacheFile(context, location, generation);
  for (const { start, end } of file ? decodeCache(file, entryCount, sectorSize) : []) {
    const [used] = free.gaps(start, end);
    if (!used) continue;
    const message = `the cache of the block group at ${chunk.start} calls the address ${used.start} free`;
    return context.report({ code: 'space-cache', tree: TreeId.ROOT, key: headerKey, message });
  }
}

function readCacheFile(context: CheckContext, location: Key, generation: number): Buffer | undefined {
  const data = location.type === ItemType.INODE_ITEM ? context.get(TreeId.ROOT, location) : undefined;
  const inode = data && InodeItem.decode(data);
  if (!inode?.size || inode.generation !== generation || inode.size > MAX_CACHE_SIZE || inode.size % PAGE !== 0)
    return undefined;
  const file = Buffer.alloc(inode.size);
  for (const item of context.itemsOfType(TreeId.ROOT, location.objectid, ItemType.EXTENT_DATA)) {
    if (FileExtentHead.decode(item.data).type === FileExtentType.INLINE) return undefined;
    const { diskAddress, offset, length } = FileExtentItem.decode(item.data);
    const part = file.subarray(Number(item.key.offset), Number(item.key.offset) + length);
    if (orDamage(() => context.volume.readCopy(diskAddress + offset, part, 0))) return undefined;
  }
  const sumsEnd = (file.length / PAGE) * 4;
  return sumsEnd + 8 <= PAGE && readNumber(file, sumsEnd) === generation ? file : undefined;
}

/** The file starts with a CRC for each page, and the generation. Then come the entries, and a page for each bitmap. */
function decodeCache(file: Buffer, entryCount: number, sectorSize: number): RangeSet {
  const pageCount = file.length / PAGE;
  const isWhole = (page: number): boolean =>
    page < pageCount &&
    ~rawCrc32c(~0, file.subarray(page === 0 ? pageCount * 4 : page * PAGE, (page + 1) * PAGE)) >>> 0 ===
      readU32(file, page * 4);
  const free = new RangeSet();
  const bitmaps: number[] = [];
  let page = 0;
  if (!isWhole(page)) return new RangeSet();
  for (let entry = 0, at = pageCount * 4 + 8; entry < entryCount; entry++, at += ENTRY_SIZE) {
    if (at + ENTRY_SIZE > (page + 1) * PAGE) {
      if (!isWhole(++page)) return new RangeSet();
      at = page * PAGE;
    }
    const start = readNumber(file, at);
    if (file[at + 16] === BITMAP_ENTRY) bitmaps.push(start);
    else free.add(start, start + readNumber(file, at + 8));
  }
  for (const start of bitmaps) {
    if (!isWhole(++page)) return new RangeSet();
    for (let bit = 0; bit < PAGE * 8; bit++) {
      if (file[page * PAGE + (bit >> 3)] & (1 << (bit & 7)))
        free.add(start + bit * sectorSize, start + (bit + 1) * sectorSize);
    }
  }
  return free;
}
