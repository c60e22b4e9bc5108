// What Linux records of a balance or a device replacement, so that it can go on after a reboot.
import { raw, struct, u32, u64, wide } from './struct.js';

/** `btrfs_disk_balance_args`. Which chunks of one kind a balance moves. `flags` says which of the fields count. */
export const BalanceFilter = struct('balance filter', {
  profiles: u64,
  usageMin: u32,
  usageMax: u32,
  devid: u64,
  physicalStart: wide,
  physicalEnd: wide,
  logicalStart: wide,
  logicalEnd: wide,
  target: u64,
  flags: u64,
  limitMin: u32,
  limitMax: u32,
  stripesMin: u32,
  stripesMax: u32,
  unused: raw(48),
});

/** `btrfs_balance_item` */
export const BalanceItem = struct('balance item', {
  flags: u64,
  data: BalanceFilter,
  metadata: BalanceFilter,
  system: BalanceFilter,
  unused: raw(32),
});

/** In the order of their numbers. */
export const REPLACE_STATES = ['never started', 'started', 'finished', 'canceled', 'suspended'] as const;

/** `btrfs_dev_replace_item` */
export const DevReplaceItem = struct('device replace item', {
  sourceDevid: wide,
  cursorLeft: wide,
  cursorRight: wide,
  sourceReadMode: u64,
  state: u64,
  timeStarted: u64,
  timeStopped: u64,
  writeErrors: u64,
  uncorrectableReadErrors: u64,
});
