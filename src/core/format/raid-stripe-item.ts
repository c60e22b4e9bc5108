import { physical, struct, u64 } from './struct.js';

/** `btrfs_raid_stride`. A RAID_STRIPE item is a row of these: each a place that holds the logical range in its key. */
export const RaidStride = struct('raid stride', { devid: u64, offset: physical });
/** Before Linux 6.11 the row came after this many bytes, of which the first named the profile. */
export const LEGACY_RAID_STRIPE_HEAD_SIZE = 8;
