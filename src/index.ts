import './remedies.js';

export { BtrkitError } from './core/base/errors.js';
export { check, type CheckOptions, type CheckResult, type Finding } from './library/check.js';
export type { DefragOptions, FallocateOptions, Image, WriteOptions } from './library/image.js';
export type { EncodedData, Subvolume } from './library/image-reader.js';
export { mkfs, type MkfsOptions, type MkfsResult } from './library/mkfs.js';
export { open, type OpenOptions } from './library/open.js';
export { replay, type ReplayOptions, type ReplayResult } from './library/replay.js';
export type { Stats } from './library/stats.js';
