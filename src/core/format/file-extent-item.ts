import { KIB, MIB } from '../base/numbers.js';
import { logical, struct, u16, u64, u8, type ValueOf } from './struct.js';

export const FileExtentType = { INLINE: 0, REGULAR: 1, PREALLOC: 2 } as const;

export const MAX_EXTENT_SIZE = 128 * MIB;
/** The most that a compressed extent holds, both before and after compression. */
export const MAX_COMPRESSED_SIZE = 128 * KIB;
/** Linux stores files up to this size inline unless it is told otherwise. */
export const DEFAULT_MAX_INLINE = 2048;

const head = { generation: u64, ramBytes: u64, compression: u8, encryption: u8, otherEncoding: u16, type: u8 };

/** `btrfs_file_extent_item`. What every file extent item starts with. In an inline one, the file's bytes follow. */
export const FileExtentHead = struct('file extent item', head);

/**
 * `btrfs_file_extent_item`. A regular or preallocated extent: `length` bytes, from `offset` into the uncompressed
 * extent. Address 0 is a hole.
 */
export const FileExtentItem = struct('file extent item', {
  ...head,
  diskAddress: logical,
  diskLength: u64,
  offset: u64,
  length: u64,
});
export type FileExtentItem = ValueOf<typeof FileExtentItem>;
