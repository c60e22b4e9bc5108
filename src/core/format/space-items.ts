import { DiskKey } from './key.js';
import { struct, u32, u64, wide } from './struct.js';

export const FREE_SPACE_USES_BITMAPS = 1;
/** Each bit stands for one sector, and is set if that is free. */
export const FREE_SPACE_BITMAP_BYTES = 256;

/** `btrfs_free_space_info` */
export const FreeSpaceInfo = struct('free space info', { extentCount: u32, flags: u32 });

/**
 * `btrfs_free_space_header`. In the root tree: names the inode that holds a block group's free space cache of the
 * older kind.
 */
export const SpaceCacheHeader = struct('space cache header', {
  location: DiskKey,
  generation: u64,
  entryCount: u64,
  bitmapCount: u64,
});

export const QuotaFlag = { ON: 1 << 0, RESCAN: 1 << 1, INCONSISTENT: 1 << 2, SIMPLE_MODE: 1 << 3 } as const;

const status = { version: u64, generation: u64, flags: u64, rescanProgress: wide };
/** `btrfs_qgroup_status_item`, without the field of simple quotas. */
export const QuotaStatus = struct('quota status', status);
/** `btrfs_qgroup_status_item`. Simple quotas count only the extents made since `enabledGeneration`. */
export const SimpleQuotaStatus = struct('quota status', { ...status, enabledGeneration: u64 });

/** `btrfs_qgroup_info_item` */
export const QgroupInfo = struct('quota group info', {
  generation: u64,
  referenced: u64,
  referencedCompressed: u64,
  exclusive: u64,
  exclusiveCompressed: u64,
});

/** `btrfs_qgroup_limit_item` */
export const QgroupLimit = struct('quota group limit', {
  flags: u64,
  maxReferenced: wide,
  maxExclusive: wide,
  reservedReferenced: wide,
  reservedExclusive: wide,
});

/** `btrfs_dev_stats_item`. The error counts of one device: a PERSISTENT_ITEM of the device tree. */
export const DevStats = struct('device statistics', {
  writeErrors: wide,
  readErrors: wide,
  flushErrors: wide,
  corruptionErrors: wide,
  generationErrors: wide,
});
