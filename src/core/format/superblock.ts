import type { Uuid } from '../base/environment.js';
import { DamageError, unlessDamaged } from '../base/errors.js';
import { GIB, KIB, MIB, type Physical, safeNumber } from '../base/numbers.js';
import { type Chunk, chunkItemSize, decodeChunk, DevItem, encodeChunk } from './chunk-items.js';
import { type Checksum, checksumOfType } from './codecs/checksum.js';
import { hasFeature, Incompat } from './features.js';
import { DiskKey, ItemType, key, ObjectId } from './key.js';
import {
  array,
  logical,
  paddedText,
  physical,
  raw,
  struct,
  u16,
  u32,
  u64,
  u8,
  uuid,
  type ValueOf,
  wide,
} from './struct.js';

export const SUPERBLOCK_SIZE = 4096;
export const SUPERBLOCK_OFFSETS: readonly Physical[] = [64 * KIB, 64 * MIB, 256 * GIB];
export const SUPERBLOCK_MAGIC = '_BHRfS_M';
/** No chunk is placed in a device's first megabyte, which boot loaders use. */
export const RESERVED_DEVICE_START = MIB;
export const MAX_LEVEL = 7;
const SYSTEM_CHUNK_ARRAY_SIZE = 2048;

/** Test these with `hasFlag`. */
export const SuperFlag = {
  WRITTEN: 1,
  RELOC: 2,
  ERROR: 4,
  SEEDING: 2 ** 32,
  METADUMP: 2 ** 33,
  METADUMP_V2: 2 ** 34,
  CHANGING_FSID: 2 ** 35,
  CHANGING_FSID_V2: 2 ** 36,
  CHANGING_BG_TREE: 2 ** 38,
  CHANGING_DATA_CSUM: 2 ** 39,
  CHANGING_META_CSUM: 2 ** 40,
} as const;

/** `btrfs_root_backup` */
export const BackupRoots = struct('backup roots', {
  treeRoot: logical,
  treeRootGeneration: u64,
  chunkRoot: logical,
  chunkRootGeneration: u64,
  extentRoot: logical,
  extentRootGeneration: u64,
  fsRoot: logical,
  fsRootGeneration: u64,
  devRoot: logical,
  devRootGeneration: u64,
  csumRoot: logical,
  csumRootGeneration: u64,
  totalBytes: u64,
  bytesUsed: u64,
  deviceCount: u64,
  unused: raw(32),
  treeRootLevel: u8,
  chunkRootLevel: u8,
  extentRootLevel: u8,
  fsRootLevel: u8,
  devRootLevel: u8,
  csumRootLevel: u8,
  padding: raw(10),
});
export type BackupRoots = ValueOf<typeof BackupRoots>;

/** `btrfs_super_block` */
export const Superblock = struct('superblock', {
  checksum: raw(32),
  fsid: uuid,
  offset: physical,
  flags: u64,
  magic: paddedText(8),
  generation: u64,
  root: logical,
  chunkRoot: logical,
  logRoot: logical,
  logRootTransid: u64,
  totalBytes: u64,
  bytesUsed: u64,
  rootDirObjectid: u64,
  deviceCount: u64,
  sectorSize: u32,
  nodeSize: u32,
  leafSize: u32,
  stripeSize: u32,
  systemChunkArraySize: u32,
  chunkRootGeneration: u64,
  compat: wide,
  compatRo: wide,
  incompat: wide,
  checksumType: u16,
  rootLevel: u8,
  chunkRootLevel: u8,
  logRootLevel: u8,
  device: DevItem,
  label: paddedText(256),
  cacheGeneration: wide,
  uuidTreeGeneration: wide,
  metadataUuid: uuid,
  globalRootCount: u64,
  reserved: raw(216),
  systemChunkArray: raw(SYSTEM_CHUNK_ARRAY_SIZE),
  backups: array(BackupRoots, 4),
  padding: raw(565),
});
export type Superblock = ValueOf<typeof Superblock>;

export function hasSuperblockMagic(bytes: Buffer): boolean {
  return (
    bytes.length >= SUPERBLOCK_SIZE &&
    Superblock.fields.magic.read(bytes, Superblock.offsets.magic) === SUPERBLOCK_MAGIC
  );
}

function isBlockSize(size: number): boolean {
  return size >= 4 * KIB && size <= 64 * KIB && (size & (size - 1)) === 0;
}

/** Refuses a superblock that is not whole, or with which nothing could be read. */
export function decodeSuperblock(bytes: Buffer): Superblock {
  if (!hasSuperblockMagic(bytes)) throw new DamageError('no btrfs magic');
  const superblock = Superblock.read(bytes, 0);
  const { sectorSize, nodeSize, systemChunkArraySize } = superblock;
  if (!checksumOfType(superblock.checksumType).verifyBlock(bytes)) throw new DamageError('bad checksum');
  if (!isBlockSize(sectorSize)) throw new DamageError(`impossible sector size ${sectorSize}`);
  if (!isBlockSize(nodeSize) || nodeSize < sectorSize) throw new DamageError(`impossible node size ${nodeSize}`);
  if (systemChunkArraySize > SYSTEM_CHUNK_ARRAY_SIZE) throw new DamageError('the system chunk array is too long');
  return superblock;
}

/** One that lacks only its magic, as wipefs leaves it. The checksum vouches for all the rest. */
export function decodeWipedSuperblock(bytes: Buffer, copy: number): Superblock | undefined {
  if (bytes.length < SUPERBLOCK_SIZE || hasSuperblockMagic(bytes)) return undefined;
  if (bytes.readBigUInt64LE(Superblock.offsets.offset) !== BigInt(SUPERBLOCK_OFFSETS[copy])) return undefined;
  const whole = Buffer.from(bytes);
  whole.write(SUPERBLOCK_MAGIC, Superblock.offsets.magic, 'latin1');
  return unlessDamaged(() => decodeSuperblock(whole));
}

export function encodeSuperblock(superblock: Superblock, checksum: Checksum): Buffer {
  const bytes = Superblock.encode(superblock);
  checksum.sealBlock(bytes);
  return bytes;
}

/** The id that tree blocks and device items carry. It stays when a user gives the file system a new UUID. */
export function metadataUuidOf(superblock: Superblock): Uuid {
  return hasFeature(superblock.incompat, Incompat.METADATA_UUID) ? superblock.metadataUuid : superblock.fsid;
}

/** The chunks that hold the chunk tree. */
export function systemChunksOf(superblock: Superblock): Chunk[] {
  const bytes = superblock.systemChunkArray.subarray(0, superblock.systemChunkArraySize);
  const chunks: Chunk[] = [];
  for (let at = 0; at < bytes.length;) {
    const { type, offset } = DiskKey.decode(bytes, at);
    if (type !== ItemType.CHUNK_ITEM) throw new DamageError(`the system chunk array holds an item of type ${type}`);
    const chunk = decodeChunk(safeNumber(offset), bytes, at + DiskKey.size);
    chunks.push(chunk);
    at += DiskKey.size + chunkItemSize(chunk.stripes.length);
  }
  return chunks;
}

/** Returns false, and changes nothing, if they do not fit. */
export function setSystemChunks(superblock: Superblock, chunks: readonly Chunk[]): boolean {
  const bytes = Buffer.concat(
    chunks.flatMap((chunk) => [
      DiskKey.encode(key(ObjectId.FIRST_CHUNK, ItemType.CHUNK_ITEM, chunk.start)),
      encodeChunk(chunk, superblock.sectorSize),
    ]),
  );
  if (bytes.length > SYSTEM_CHUNK_ARRAY_SIZE) return false;
  superblock.systemChunkArray = bytes;
  superblock.systemChunkArraySize = bytes.length;
  return true;
}
