// Recognises tree blocks and superblocks in the bytes of a disk, with no knowledge of any file system.
import type { Uuid } from '../../base/environment.js';
import { KIB, MIB, type Physical, readU32 } from '../../base/numbers.js';
import type { Range } from '../../base/ranges.js';
import type { Device } from '../../device/device.js';
import { readAround } from '../../device/read-around.js';
import { structureFault } from '../../format/block-structure.js';
import { BLOCK_CHECKSUM_ROOM, CHECKSUMS } from '../../format/codecs/checksum.js';
import { DiskKey, MAX_KEY, MIN_KEY } from '../../format/key.js';
import { logical, physical, struct, u64, u8, wide } from '../../format/struct.js';
import {
  hasSuperblockMagic,
  MAX_LEVEL,
  Superblock,
  SUPERBLOCK_MAGIC,
  SUPERBLOCK_SIZE,
} from '../../format/superblock.js';
import { BlockFlag, BlockHeader, MIXED_BACKREF_REVISION, TreeBlock } from '../../format/tree-block.js';

/** What a scan keeps of a copy of a tree block with a good checksum. A node's last key is the first of its last child. */
export const BlockRow = struct('scanned block', {
  offset: physical,
  address: logical,
  generation: u64,
  owner: wide,
  level: u8,
  flags: u8,
  first: DiskKey,
  last: DiskKey,
});

/** What a tree block tells of its file system. */
export interface BlockFormat {
  /** The metadata UUID. */
  readonly fsid: Uuid;
  readonly nodeSize: number;
  readonly checksumType: number;
}

export interface Finds {
  readonly blocks: (BlockFormat & { readonly rows: Uint8Array })[];
  /** Where each is, whatever it says of its place. */
  readonly superblocks: Physical[];
}

export const WINDOW = 4 * MIB;
export const NODE_SIZES = [16 * KIB, 4 * KIB, 8 * KIB, 32 * KIB, 64 * KIB];
/** A block that starts in a window may end this far behind it. */
export const OVERHANG = Math.max(...NODE_SIZES);
/** A partition can start at any sector. */
const STEP = 512;
const FIELD = BlockHeader.offsets;
const MAGIC_START = SUPERBLOCK_MAGIC.charCodeAt(0);

function looksLikeHeader(window: Buffer, at: number): boolean {
  return (
    window[at + FIELD.backrefRevision] === MIXED_BACKREF_REVISION &&
    (readU32(window, at + FIELD.flags) | BlockFlag.RELOC) === (BlockFlag.WRITTEN | BlockFlag.RELOC) &&
    readU32(window, at + FIELD.address) % (4 * KIB) === 0 &&
    window[at + FIELD.level] <= MAX_LEVEL
  );
}

function fits(bytes: Buffer, { nodeSize, checksumType }: Omit<BlockFormat, 'fsid'>): boolean {
  return bytes.length >= nodeSize && CHECKSUMS[checksumType].verifyBlock(bytes.subarray(0, nodeSize));
}

/** The data of a leaf's first item ends with the block, and a short checksum is padded with zeros. */
function formatOf(bytes: Buffer, fsid: Uuid): BlockFormat | undefined {
  const block = new TreeBlock(bytes);
  const sizes = NODE_SIZES.filter(
    (size) => block.level > 0 || block.count === 0 || block.dataAt(0) + block.dataSize(0) === size,
  );
  const used = bytes.subarray(0, BLOCK_CHECKSUM_ROOM).findLastIndex(Boolean) + 1;
  const { size: checksumSize } = CHECKSUMS.find(({ size }) => size >= used) ?? {};
  return CHECKSUMS.filter(({ size }) => size === checksumSize)
    .flatMap(({ type }) => sizes.map((nodeSize) => ({ fsid, nodeSize, checksumType: type })))
    .find((format) => fits(bytes, format));
}

function rowOf(block: TreeBlock, offset: Physical): Buffer {
  const { address, generation, owner, level, flags, count } = block;
  const keys = count > 0 ? { first: block.key(0), last: block.key(count - 1) } : { first: MAX_KEY, last: MIN_KEY };
  return BlockRow.encode({ offset, address, generation, owner, level, flags, ...keys });
}

/** All that starts in the first `length` bytes of a window, which was read at `origin`. */
export function findBlocks(window: Buffer, length: number, origin: Physical): Finds {
  const found = new Map<Uuid, BlockFormat & { rows: Buffer[] }>();
  const all: (BlockFormat & { rows: Buffer[] })[] = [];
  const superblocks: Physical[] = [];
  for (let at = 0; at < length && at + SUPERBLOCK_SIZE <= window.length; at += STEP) {
    if (window[at + Superblock.offsets.magic] === MAGIC_START && hasSuperblockMagic(window.subarray(at))) {
      superblocks.push(origin + at);
    } else if (looksLikeHeader(window, at)) {
      const bytes = window.subarray(at);
      const fsid = BlockHeader.get.fsid(bytes, 0);
      let owner = found.get(fsid);
      if (!owner || !fits(bytes, owner)) {
        const format = formatOf(bytes, fsid);
        if (!format) continue;
        found.set(fsid, (owner = { ...format, rows: [] }));
        all.push(owner);
      }
      const block = new TreeBlock(bytes.subarray(0, owner.nodeSize));
      if (structureFault(block) || !Number.isSafeInteger(block.address + block.generation)) continue;
      owner.rows.push(rowOf(block, origin + at));
      at += owner.nodeSize - STEP;
    }
  }
  const blocks = all.filter(({ rows }) => rows.length > 0).map((each) => ({ ...each, rows: unpooled(each.rows) }));
  return { blocks, superblocks };
}

/** A small buffer would keep all of Node's pool alive, and take it along to another thread. */
function unpooled(rows: readonly Buffer[]): Uint8Array {
  return new Uint8Array(Buffer.concat(rows));
}

/** Reads from `start` up to `end`, at most a window. `buffer` has room for one and its overhang. */
export function scanWindow(device: Device, { start, end }: Range, buffer: Buffer): Finds {
  const window = buffer.subarray(0, Math.min(end + OVERHANG, device.size) - start);
  readAround(device, window, start);
  return findBlocks(window, end - start, start);
}

export function* windowsOf({ start, end }: Range): Generator<Range> {
  for (let at = start; at < end; at += WINDOW) yield { start: at, end: Math.min(at + WINDOW, end) };
}
